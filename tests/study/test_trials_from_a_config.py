"""A series of field trials, from a config, gives what it gives in the library."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpred
from gpred import Random, Residual, Spline
from gpred.errors import ConfigError
from gpred.study import sizing
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from tests.pipeline import run_steps, table, term
from tests.trials import series

pytestmark = pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
FACTORS = term("id", "K", by="env", covariance="fa1")
FIELD = {"spline": ["col", "row"], "segments": 3, "by": ["env"]}


@pytest.fixture
def trials(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, K = series(environments=4)
    gpred.write_table(data, "records.csv")
    gpred.write_kernel(K, "K.gpred")
    return data, K


def study(**model):
    files = {"phenotypes": "records.csv", "kernels": {"K": {"matrix": "K.gpred"}}}
    return files | {"traits": "y", "models": {"m": {"fixed": "env"} | model}}


def result(name):
    return table(f"results/fits/m/y/{name}.tsv")


def checked(config):
    inspection = Inspection(Plan(prepare(config)))
    return "\n".join(inspection), inspection.problems


@pytest.mark.slow
def test_factors_and_spatial_errors(trials):
    data, K = trials
    residual = {"by": "env", "ar1": ["row", "col"]}
    schemes = {"CV1": {}, "CV2": {"column": "env"}}
    schemes = {kind: own | {"type": kind, "folds": 2} for kind, own in schemes.items()}
    schemes["CV0"] = {"type": "CV0", "column": "env", "refit": False}
    run_steps(study(random={"g": FACTORS}, residual=residual) | {"cross_validation": schemes})
    random = {"g": Random("id", K, by="env", covariance="fa1")}
    fit = gpred.fit("y ~ env", data, random, residual=Residual(**residual))
    for name, wanted in {
        "varcomp": fit.varcomp[["estimate"]],
        "loadings": fit.loadings("g"),
        "performance": fit.performance("g"),
        "dimensions": fit.effective_dimensions(),
        "gebv": fit.gebv()[["gebv", "pev"]],
    }.items():
        np.testing.assert_allclose(result(name)[list(wanted)], wanted, rtol=1e-5, atol=1e-7)
    pairs = result("covariance").set_index(["first", "second"])
    assert pairs.loc[("E1", "E3"), "correlation"] == pytest.approx(
        fit.correlation("g").loc["E1", "E3"]
    )
    assert gpred.load_fit("results/fits/m/y/fit.gpred").loglik == pytest.approx(fit.loglik)
    for kind in schemes:
        assert table(f"results/cv/{kind}/m/y/metrics.tsv")["r"].mean() > 0.1
    assert Path("results/report.html").exists()


@pytest.mark.slow
def test_the_order_is_chosen_by_aic(trials):
    run_steps(study(random={"g": FACTORS | {"covariance": "rr"}}))
    details = json.loads(Path("results/fits/m/y/summary.json").read_text())["details"]
    criteria = details["aic_by_order"]
    assert details["covariance"] == min(criteria, key=criteria.get) != "rr1"
    assert f"fa{details['covariance'][2:]}" in result("loadings")


@pytest.mark.slow
def test_a_spline_and_the_whole_genetic_value(trials):
    data, K = trials
    terms = {"g": term("id", "K"), "line": term("id"), "field": FIELD}
    run_steps(study(random=terms, genetic_value=["g", "line"]))
    random = {"g": Random("id", K), "line": Random("id")}
    random["field"] = Spline(["col", "row"], segments=3, by="env")
    fit, found = gpred.fit("y ~ env", data, random), result("gebv").set_index("id")
    assert list(found.index) == list(fit.gebv()["id"])
    whole = fit.gebv(terms=["g", "line"]).set_index("id").loc[found.index]
    columns = ["genetic_value", "genetic_value_pev", "genetic_value_reliability"]
    np.testing.assert_allclose(found[columns], whole[["gebv", "pev", "reliability"]], atol=1e-6)
    shares = json.loads(Path("results/fits/m/y/summary.json").read_text())["variance_shares"]["y"]
    assert list(shares) == ["g", "line", "field", "residual"]


@pytest.mark.parametrize(
    ("field", "said"),
    [
        (FIELD | {"kernel": "K"}, "only segments and by, not 'kernel'"),
        ({"spline": ["col", "rwo"]}, "'rwo'. Did you mean 'row'"),
        ({"spline": ["col"]}, "two different columns"),
        ({"factor": "id", "segments": 4}, "segments is for a spline"),
        ({"by": "env"}, "needs the key 'factor'"),
    ],
    ids=["kernel", "column", "one", "segments", "neither"],
)
def test_a_wrong_spline_is_refused(trials, field, said):
    with pytest.raises(ConfigError, match=said):
        prepare(study(random={"g": FACTORS, "field": field}))


def test_check_names_two_plots_at_one_position(trials):
    model = {"random": {"g": FACTORS, "field": FIELD}, "residual": {"ar1": ["row", "col"]}}
    assert "are at one position" in checked(study(**model))[1][0]


@pytest.mark.slow
def test_a_long_series_is_counted_and_sized_by_its_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, K = series(environments=150, shape=(10, 10))
    gpred.write_table(data, "records.csv")
    gpred.write_kernel(K, "K.gpred")
    config = study(random={"g": term("id", "K")}, residual={"by": "env", "ar1": ["row", "col"]})
    printed, problems = checked(config)
    assert not problems and "Engine: blocked" in printed and "The run should take" in printed
    assert printed.index("blocked: ") < printed.index("dense: ")
    run_steps(config | {"models": {}}, without="report")
    job = Plan(prepare(config)).of("fit")[0]
    assert sizing.need(job).bytes < 8 * len(data) ** 2  # Less than V alone would take.
