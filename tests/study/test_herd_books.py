"""Groups, metafounders, polyploids and packed single-step, from a config."""

from pathlib import Path

import numpy as np
import pytest

import gpred
from gpred.kernels import marker
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from tests import herds
from tests.herds import CODES, GAMMA
from tests.pipeline import run_steps, table, term

pytestmark = pytest.mark.slow
BOOK, FIX = {"pedigree": "book.csv"}, {"id": 0.3, "residual": 0.7}


@pytest.fixture
def herd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    book, records = herds.coded(8, 200, herds=3)
    calls = herds.dropped(book, 300, 1)
    for name, own in {"book": book, "records": records[:190]}.items():
        own.to_csv(f"{name}.csv", index=False)
    book.replace(CODES, "0").to_csv("plain.csv", index=False)
    for name, own in {"old": calls[100:190], "calves": calls[190:], "gamma": GAMMA}.items():
        own.to_csv(f"{name}.csv", index_label="id")
    return book, records[:190], calls


def config(kernel, **more):
    model = {"fixed": "herd", "random": {"id": term("id", "K")}, "fix": FIX}
    study = {"phenotypes": "records.csv", "traits": ["y"], "kernels": {"K": kernel}}
    return study | {"models": {"m": model}, "output": "out"} | more


def same_as(kernel, records):
    fit = gpred.fit("y ~ herd", records, {"id": gpred.Random("id", kernel)}, fix=FIX)
    found = table("out/fits/m/y/gebv.tsv").set_index("id")
    wanted = fit.gebv(pev=False).set_index("id")["gebv"]
    assert len(found) == 200
    np.testing.assert_allclose(found["gebv"], wanted[found.index], atol=1e-5)
    return fit, found


@pytest.mark.parametrize("kind", ["codes", "rule", "gamma", "tetraploid"])
def test_a_pedigrees_options(herd, kind):
    book, records, _ = herd
    formed, codes = gpred.assign_groups(gpred.read_pedigree("plain.csv"), 2, min_size=10)
    polyploid = {"groups": CODES, "ploidy": 4, "double_reduction": 0.1}
    section, pedigree, options = {
        "codes": ({"groups": CODES}, book, {"groups": CODES}),
        "rule": (
            {"pedigree": "plain.csv", "groups": {"years": 2, "min_size": 10}},
            formed,
            {"groups": codes},
        ),
        "gamma": ({"metafounders": "gamma.csv"}, book, {"metafounders": GAMMA}),
        "tetraploid": (polyploid, book, polyploid),
    }[kind]
    run_steps(study := config(BOOK | section), None if kind == "codes" else "report")
    same_as(kernel := gpred.pedigree_kernel(pedigree, **options), records)
    assert table("out/kernels/K/groups.tsv")["as_sire"].sum() == 50
    if kind != "gamma":
        inbreeding = table("out/kernels/K/inbreeding.tsv")["inbreeding"]
        np.testing.assert_allclose(1 + (kernel.ploidy - 1) * inbreeding, kernel.diagonal(), 1e-6)
    if kind == "codes":
        assert "each group stands for" in Path("out/report.html").read_text()
        assert "Unknown parents: 'g1 (" in "".join(Inspection(Plan(prepare(study))))


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_packed_single_step_with_metafounders_from_the_markers(herd, monkeypatch):
    book, records, calls = herd
    gamma = gpred.estimate_gamma(book, calls[100:190], CODES)
    H = gpred.single_step_kernel(gpred.pedigree_kernel(book, metafounders=gamma), calls[100:190])
    monkeypatch.setattr(marker, "MOST_FORMED", 10)
    study = config(
        BOOK | {"genotypes": "old.csv", "metafounders": CODES},
        predictions={"calves": {"model": "m", "genotypes": "calves.csv"}},
        cross_validation={"two": {"folds": 2}},
    )
    said = "\n".join(inspection := Inspection(Plan(prepare(study))))
    assert "Engine: iterative; single-step on packed" in said and not inspection.problems
    run_steps(study)
    fit, found = same_as(H, records)
    assert found["approximate"].all()
    assert "margins are approximate" in Path("out/report.html").read_text()
    np.testing.assert_allclose(table("out/kernels/K/gamma.tsv")[CODES], gamma, atol=1e-6)
    scored = table("out/predictions/calves/y/gebv.tsv")
    np.testing.assert_allclose(scored["gebv"], fit.predict(calls[190:])["gebv"], atol=1e-5)
    assert len(table("out/predictions/calves/y/marker_effects.tsv")) == 300


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"groups": CODES, "metafounders": "gamma.csv"}, "not both"),
        ({"metafounders": CODES}, "must name a file"),
        ({"metafounders": "absent.csv"}, "no file"),
        ({"groups": CODES, "blend": 0.1}, "has no groups"),
    ],
    ids=["both", "no markers", "no file", "blend"],
)
def test_what_cannot_be_meant_is_refused(herd, section, message):
    with pytest.raises(gpred.GpredError, match=message):
        prepare(config(BOOK | section))
