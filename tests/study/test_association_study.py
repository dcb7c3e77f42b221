"""The scan and markers with fixed effects, from a config to the report."""

import json

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.report import association, figures
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from tests.pipeline import gpred_in, run, run_steps, table, term

pytestmark = pytest.mark.filterwarnings("ignore::gpred.GpredWarning")


def with_model(config, **keys):
    return config | {"models": {"main": config["models"]["main"] | keys}}


@pytest.mark.parametrize("joint", [False, True], ids=["one trait", "joint"])
def test_parts_give_the_librarys_table_and_the_report_states_the_threshold(config, tmp_path, joint):
    scan = {"exact": True, "screen": 0.01, "parts": 3}
    traits = ["y", "z"] if joint else ["y"]
    run_steps(with_model(config, association=scan, joint=joint, traits=traits))
    folder = tmp_path / "results/association/main" / "+".join(traits)
    fit = gpred.load_fit(tmp_path / "results/fits/main" / folder.name / "fit.gpred")
    found, wanted = table(folder / "association.tsv"), fit.association(exact=True, screen=0.01)
    assert list(found["marker"]) == list(wanted.index)
    np.testing.assert_allclose(found[["effect", "se", "p"]], wanted[["effect", "se", "p"]], 1e-6)
    own = json.loads((folder / "summary.json").read_text())["traits"]["y"]
    page = (tmp_path / "results/report.html").read_text()
    assert own["threshold"] == pytest.approx(wanted.attrs["threshold"])
    assert f"threshold is p = {own['threshold']:.2g}" in page and "Manhattan plot" in page
    assert f"λ = {own['inflation']:.2f}" in page


@pytest.mark.slow
def test_a_named_marker_counts_in_predictions_and_the_report_owns_up(whole_config, tmp_path):
    marker = gpred.read_genotypes("markers.csv").markers.index[3]
    random = {"id": term("id", "A", markers=[marker])}
    config = with_model(whole_config, random=random, traits=["y"], association={"parts": 2})
    run(tmp_path, config)
    assert "the accuracy is flattered" in (tmp_path / "results/report.html").read_text()
    scan = table("results/association/main/y/association.tsv").set_index("marker")
    assert list(scan.index[scan["p"].isna()]) == [marker]
    gpred_in(tmp_path, "predict", "results/fits/main/y/fit.gpred", "markers.csv", "-o", "new.tsv")
    old, new = (table(f).set_index("id") for f in ("results/fits/main/y/gebv.tsv", "new.tsv"))
    np.testing.assert_allclose(new.loc[old.index, ["gebv", "pev"]], old[["gebv", "pev"]], atol=1e-5)


def test_a_scan_does_not_rerun_the_fit(config):
    plans = (Plan(prepare(with_model(config, association=each))) for each in (False, True))
    assert len({plan.of("fit")[0].spec["digest"] for plan in plans}) == 1


def test_check_describes_a_scan_and_finds_its_problems(config):
    def checked(**keys):
        return "\n".join(Inspection(Plan(prepare(with_model(config, **keys)))))

    assert "markers of 54 individuals in 'id'" in checked(association=True)
    blocks = config["models"]["main"]["random"] | {"block": term("block")}
    assert "fitted again for about" in checked(association={"exact": True}, random=blocks)
    assert "Problem: To leave a chromosome" in checked(association={"leave_chromosome_out": True})
    assert "Problem: The kernel has no marker" in checked(
        random={"id": term("id", "A", markers="x")}
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"association": {"kernel": "B"}}, "no kernel 'B' has genotypes"),
        ({"association": True, "random": {"id": term("id")}}, "has no genotypes"),
        ({"association": True, "family": "threshold"}, "threshold trait cannot"),
        ({"association": True, "method": "gibbs"}, "needs a likelihood"),
        ({"association": {"screen": 0.1}}, "goes with exact"),
    ],
    ids=["kernel", "no markers", "threshold", "gibbs", "screen"],
)
def test_a_scan_that_cannot_run_is_refused_at_once(config, keys, words):
    with pytest.raises(gpred.GpredError, match=words):
        prepare(with_model(config, **keys))


def test_the_plots_of_many_markers_are_small_and_in_the_chromosomes_order():
    rng, m = np.random.default_rng(0), 200_000
    names = rng.choice(["chr10", "chrX", "chr2", ""], m)
    markers = pd.DataFrame({"chromosome": names, "position": rng.integers(1e8, size=m)})
    heights = -np.log10(rng.random(m))
    assert list(association._places(markers)[2]) == ["chr2", "chr10", "chrX", ""]
    with figures.styled():
        images = association._manhattan(markers, heights, 6.6), association._quantiles(heights, 1)
    assert sum(len(image.source) for image in images) < 120_000
