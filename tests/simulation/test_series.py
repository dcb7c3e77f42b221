"""A simulated series, and whether the model that init writes for it means what it says."""

import numpy as np
import pandas as pd
import pytest

import gpred
from benchmarks import calibration


def test_the_layout_of_a_series():
    series = gpred.simulate_series(40, sites=3, years=2, checks=2, grown=0.5, markers=50)
    plots = series.records
    assert (plots.groupby(["site", "year", "rep"])["line"].nunique() == 22).all()
    assert len(plots) == 6 * 2 * 22 and not plots.duplicated(["site", "year", "row", "col"]).any()
    assert list(series.truth.index) == [*series.genotypes.ids, "Check1", "Check2"]
    again = gpred.simulate_series(40, sites=3, years=2, checks=2, grown=0.5, markers=50)
    pd.testing.assert_frame_equal(again.records, plots)


def test_a_series_has_the_variances_that_were_asked_for():
    series = gpred.simulate_series(2000, gxe=0.6, non_additive=0.4, trend=0, markers=200)
    plots, truth = series.records, series.truth
    assert (truth["genetic_value"] - truth["breeding_value"]).var() == pytest.approx(0.4, rel=0.1)
    assert truth["breeding_value"].var() == pytest.approx(1, rel=0.3)
    plots["left"] = plots["yield"] - plots["line"].map(truth["genetic_value"])
    plots["left"] -= plots.groupby(["site", "rep", "block"])["left"].transform("mean")
    for site, own in plots.groupby("site"):
        covariance = own.pivot(index="line", columns="rep", values="left").cov().to_numpy()
        assert covariance[0, 1] == pytest.approx(0.6, abs=0.25)
        error = (np.diag(covariance).mean() - covariance[0, 1]) * 20 / 19
        assert error == pytest.approx(series.errors[f"{site}:2021"], rel=0.1)


@pytest.mark.parametrize("wrong", [{"sites": 0}, {"gxe": -1}, {"heritability": 1}, {"grown": 0}])
def test_impossible_series_are_refused(wrong):
    with pytest.raises(gpred.InputError):
        gpred.simulate_series(**wrong)


@pytest.mark.slow
def test_the_model_that_init_writes_is_calibrated():
    """The benchmark's first series of each scenario of 150 lines, taken together.

    Ten series are few, so each target is allowed twice the Monte Carlo error of its figure.
    """
    scenarios = [own for own in calibration.SCENARIOS.values() if "lines" not in own]
    found = pd.DataFrame(
        [calibration.replicate(1000 * at, **own) for at, own in enumerate(scenarios)]
    )
    assert found["fit"]["converged"].all()
    for value in ("breeding value", "genetic value"):
        own = found[value]
        for gaps, target in [
            (own["claimed"] - own["realised"], 0.05),
            (own["covered"] - 0.95, 0.02),
            (found["true model"][value] - own["accuracy"], 0.02),
        ]:
            assert abs(gaps.mean()) <= target + 2 * gaps.sem()
    # That allowance is wide if one series goes badly, so the typical one must be close as it is.
    middle = found["genetic value"].median()
    assert 0.93 <= middle["covered"] <= 0.97
    assert (
        found["true model"]["breeding value"] - found["breeding value"]["accuracy"]
    ).median() < 0.02
