"""Methods, kernels and predictions in a config give what they give in the library."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random
from tests.pipeline import gpred_in, run_steps, table, term

pytestmark = pytest.mark.filterwarnings("ignore::gpred.GpredWarning")


@pytest.mark.slow
def test_every_method_and_option_gives_the_library_s_answer(config):
    data = gpred.read_table("records.csv").assign(weight=np.linspace(1, 2, 54))
    A = gpred.a_mat(gpred.read_genotypes("markers.csv"))
    gpred.write_table(data, "records.csv")
    options = {
        m + str(r): {"method": m, "reml": r}
        for m in ("emma", "nr", "ai", "em")
        for r in (True, False)
    }
    options |= {
        "weights": {"weights": "weight", "fix": {"id": 0.5}},
        "free": {
            "method": "nr",
            "control": {"constrain": False, "taper": [0.5], "grid": [0.2, 0.8], "subspace": 0},
        },
        "short": {"control": {"max_iterations": 1, "start": [5, 5]}},
        "solved": {"engine": "iterative", "fix": [0.5, 0.5], "solver": {"rule": "change"}},
        "gibbs": {
            "method": "gibbs",
            "sampler": {"draws": 50, "burn_in": 5, "priors": {"id": {"df": 5, "scale": 1}}},
        },
        "mcem": {"method": "mcem", "sampler": {"draws": 20}},
    }
    run_steps(
        config | {"models": {name: config["models"]["main"] | own for name, own in options.items()}}
    )
    for name, own in options.items():
        fit = gpred.fit("y ~ 1", data, {"id": Random("id", A)}, **own)
        np.testing.assert_allclose(
            table(f"results/fits/{name}/y/gebv.tsv")["gebv"], fit.gebv()["gebv"], atol=1e-7
        )
    assert not table("results/fits/short/y/gebv.tsv")["converged"].any()
    assert "DID NOT CONVERGE" in Path("results/report.html").read_text()
    assert len(table("results/fits/gibbs/y/draws.tsv")) == 100


@pytest.mark.slow
def test_every_kernel_is_the_library_s(config):
    markers = gpred.read_genotypes("markers.csv")
    ids, A = list(markers.ids), gpred.a_mat(markers)
    pedigree = pd.DataFrame(
        {"id": ids, "sire": ["0"] * 20 + ids[:4] * 10, "dam": "0", "year": [1] * 20 + [2] * 40}
    )
    weights = pd.Series(np.arange(150) % 3 + 1.0, markers.markers.index)
    gpred.write_table(pedigree, "pedigree.csv")
    gpred.write_table(weights.rename("weight").reset_index(), "weights.csv")
    gpred.write_kernel(A, "A.grm.bin")
    own, P = {"genotypes": "markers.csv"}, gpred.pedigree_kernel(pedigree)
    kernels = {
        "A": (
            own | {"shrink": True, "export": ["square", "gcta"], "write_imputed": True},
            gpred.a_mat(markers, shrink=True),
        ),
        "weighted": (own | {"weights": "weights.csv"}, gpred.a_mat(markers, weights=weights)),
        "filtered": (own | {"qc": {"min_maf": 0.2}}, gpred.a_mat(markers, min_maf=0.2)),
        "dominance": (
            own | {"type": "dominance", "dominance": "vitezica"},
            gpred.d_mat(markers, "vitezica"),
        ),
        "epistatic": (own | {"type": "epistatic", "interaction": "ad"}, gpred.e_mat(markers, "ad")),
        "gaussian": (own | {"type": "gaussian", "bandwidth": 2}, gpred.gaussian_kernel(markers, 2)),
        "markers": (own | {"type": "markers"}, A),
        "matrix": ({"matrix": "A.grm.bin", "blend": 0.1}, gpred.blend(A, weight=0.1)),
        "P": (
            {"pedigree": "pedigree.csv", "inbreeding": "iterative"},
            gpred.pedigree_kernel(pedigree, "iterative"),
        ),
        "blended": (own | {"blend": 0.2, "blend_with": "markers"}, A),
        "single_step": (
            own | {"pedigree": "pedigree.csv", "blend": 0.1},
            gpred.single_step_kernel(P, A, blend=0.1),
        ),
    }
    models = {name: {"random": {"id": term("id", name)}} for name in kernels}
    run_steps(
        config
        | {"kernels": {name: given for name, (given, _) in kernels.items()}, "models": models}
    )
    for name, (_, wanted) in kernels.items():
        np.testing.assert_allclose(
            gpred.read_kernel(f"results/kernels/{name}/kernel.gpred"), wanted, atol=1e-6
        )
    np.testing.assert_allclose(
        gpred.read_kernel("results/kernels/A/kernel.csv"), kernels["A"][1], atol=1e-9
    )
    assert (table("results/qc/filtered/removed.tsv")["value"] < 0.2).all()


@pytest.mark.slow
def test_environments_traits_and_their_schemes(config):
    long = gpred.read_table("records.csv").melt("id", ["y", "z", "w"], "env", "value")
    gpred.write_table(
        long.assign(other=long["value"][::-1].to_numpy(), day=np.arange(162) // 54), "records.csv"
    )
    by = {"id": term("id", "A", by="env")}
    models = {
        "us": {
            "fixed": "env",
            "random": by,
            "residual": {"by": "env", "unit": "id"},
            "index": {"y": 1, "z": 2},
        },
        "cs": {
            "fixed": "env",
            "random": {"id": term("id", "A"), "gxe": term(["id", "env"], ["A", None])},
        },
        "slopes": {"fixed": "day", "random": {"id": term("id", "A", slopes="day")}},
        "joint": {
            "joint": True,
            "traits": ["value", "other"],
            "fixed": {"value": "env"},
            "random": {"id": term("id", "A"), "p": term("id", traits="value")},
        },
    }
    schemes = {
        "CV1": {"type": "CV1", "folds": 2},
        "CV2": {"type": "CV2", "folds": 2, "column": "env"},
    }
    schemes |= {
        "CV0": {"type": "CV0", "column": "env", "models": ["cs"]},
        "loo": {"type": "loo", "refit": False, "models": ["cs"]},
    }
    run_steps(config | {"traits": ["value"], "models": models, "cross_validation": schemes})
    assert (
        len(table("results/fits/us/value/covariance.tsv")) == 12
        and len(table("results/fits/us/value/index.tsv")) == 60
    )
    assert list(table("results/fits/us/value/blup.tsv")) == [
        "term",
        "level",
        "env",
        "blup",
        "pev",
        "reliability",
    ]
    assert len(table("results/fits/joint/value+other/gebv.tsv")) == 120
    assert len(table("results/cv/CV2/comparison.tsv")) == 2 * 6
    r = {name: table(f"results/cv/{name}/cs/value/metrics.tsv")["r"].mean() for name in schemes}
    assert r["CV2"] > r["CV1"]


def test_new_lines_by_a_rule_and_by_the_command(config, tmp_path):
    markers = gpred.read_genotypes("markers.csv")
    gpred.write_genotypes(markers.subset(markers.ids[:54]), "markers.csv")
    gpred.write_genotypes(new := markers.subset(markers.ids[54:]), "new.csv")
    run_steps(config | {"predictions": {"new": {"model": "main", "genotypes": "new.csv"}}})
    printed = gpred_in(
        tmp_path,
        "predict",
        "results/fits/main/y/fit.gpred",
        "new.csv",
        "-o",
        "new.tsv",
        "--marker-effects",
        "effects.tsv",
    )
    wanted = gpred.load_fit("results/fits/main/y/fit.gpred").predict(new)
    for file in ("new.tsv", "results/predictions/new/y/gebv.tsv"):
        np.testing.assert_allclose(
            table(file)[["gebv", "reliability"]], wanted[["gebv", "reliability"]]
        )
    assert "6 candidates" in printed and {"marker", "effect"} < set(table("effects.tsv"))


def test_an_earlier_run_can_start_the_solver(config):
    model = config["models"]["main"] | {"engine": "iterative", "fix": [0.5, 0.5], "pev": False}
    run_steps(config | {"models": {"cold": model}})
    run_steps(
        config | {"models": {"warm": model | {"solver": {"start": "results/fits/cold/y/blup.tsv"}}}}
    )
    cold, warm = (table(f"results/fits/{name}/y/gebv.tsv") for name in ("cold", "warm"))
    pd.testing.assert_frame_equal(cold, warm, atol=1e-6)
    assert cold["pev"].isna().all()
