"""The figures of sommer, rrBLUP and lme4, from a config alone."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.pipeline import run, table
from tests.reference import STUDIES, as_config


@pytest.mark.parametrize("name", [name for name in STUDIES if name != "twoway"])
def test_the_pipeline_reproduces_the_reference(reference, expected, tmp_path, name):
    trait, *_, random = STUDIES[name]
    schemes = {"given": {"column": "fold"}} if name == "wheat" else {}
    run(tmp_path, as_config(reference, name) | {"cross_validation": schemes})
    figures, folder = expected[f"{name}_{trait}"], tmp_path / "results/fits/m" / trait
    variances = table(folder / "varcomp.tsv")
    summary = json.loads((folder / "summary.json").read_text())
    assert list(variances) == ["term", "estimate", "se", "boundary"]
    assert dict(zip(variances["term"], variances["estimate"], strict=True)) == pytest.approx(
        figures["varcomp"], rel=1e-4, abs=0
    )
    assert summary["loglik"] == pytest.approx(figures["loglik"], abs=0.002)
    assert summary["converged"] and 0 < summary["heritability"] < 1
    # The corn model has no term for what a hybrid's four plots share beyond the markers.
    assert ["4.0 records on" in note for note in summary["warnings"]] == [True] * (name == "corn")
    if "fixed" in figures:
        wanted = [list(each.values()) for each in figures["fixed"].values()]
        np.testing.assert_allclose(
            table(folder / "fixed.tsv")[["estimate", "se"]], wanted, rtol=1e-4, atol=1e-8
        )
    blups = table(folder / "blup.tsv").set_index(["term", "level"])
    gebv = table(folder / "gebv.tsv")
    assert (
        list(gebv)[-4:] == ["gebv", "pev", "reliability", "records"]
        and gebv["gebv"].is_monotonic_decreasing
    )
    for own in set(random) & set(figures):
        for level, wanted in figures[own].items():
            assert blups.loc[(own, level), ["blup", "pev"]].to_dict() == pytest.approx(
                wanted, rel=1e-4
            )
    if name == "maize":
        best, wanted = gebv.query("records == 0").head(3), pd.DataFrame(figures["highest_untested"])
        pd.testing.assert_frame_equal(best[list(wanted)].reset_index(drop=True), wanted, rtol=1e-4)
    if name == "wheat":
        predictions, metrics = (
            table(tmp_path / f"results/cv/given/m/yield1/{n}.tsv")
            for n in ("predictions", "metrics")
        )
        assert predictions["observed"].corr(predictions["predicted"]) == pytest.approx(
            figures["cv"]["pooled_r"], rel=1e-5
        )
        assert metrics["r"].mean() == pytest.approx(figures["cv"]["mean_fold_r"], rel=1e-5)
