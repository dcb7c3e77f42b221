import numpy as np
import pandas as pd
import pytest

import gpred

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning", "error::RuntimeWarning")


def calls(ploidy=2):
    rng = np.random.default_rng(0)
    values = rng.binomial(ploidy, rng.uniform(0.3, 0.7, 600), (101, 600)).astype(float)
    values[rng.random(values.shape) < 0.02] = np.nan
    return pd.DataFrame(values, [f"i{i}" for i in range(101)], [f"m{j}" for j in range(600)])


@pytest.mark.parametrize("ploidy", [2, 4])
def test_statistics_are_the_plain_ones(ploidy):
    frame = calls(ploidy)
    result = gpred.quality_control(gpred.as_genotypes(frame, ploidy=ploidy))
    mixed = ((frame > 0) & (frame < ploidy)).astype(float).where(frame.notna())
    for axis, table in enumerate([result.markers, result.individuals]):
        assert np.allclose(table["call_rate"], frame.notna().mean(axis=axis))
        assert np.allclose(table["heterozygosity"], mixed.mean(axis=axis))
    assert np.allclose(result.markers["maf"], 0.5 - (frame.mean() / ploidy - 0.5).abs())
    assert result.removed.empty and result.duplicates.empty


def test_every_removal_is_listed_with_its_reason():
    frame = calls()
    frame.iloc[1], frame.iloc[2] = 1, frame.iloc[3]
    frame["m0"], frame["m1"], frame["m2"], frame["m3"], frame["m6"] = np.nan, 2, 0, 1, frame["m5"]
    frame.iloc[9, 2], frame.iloc[50:, 4] = 1, np.nan
    frame.iloc[0, 200:] = frame.iloc[2, 590:] = np.nan
    result = gpred.quality_control(
        frame,
        min_individual_call_rate=0.8,
        max_individual_heterozygosity=0.9,
        min_marker_call_rate=0.8,
        max_marker_heterozygosity=0.9,
        min_maf=0.05,
        max_r2=0.9,
        drop_duplicates=True,
    )
    reasons = dict(zip(result.removed["name"], result.removed["reason"], strict=True))
    assert reasons == {
        "i0": "call rate below 0.8",
        "i1": "heterozygosity above 0.9",
        "i2": "duplicate",
        "m0": "wholly missing",
        "m1": "monomorphic",
        "m2": "MAF below 0.05",
        "m3": "heterozygosity above 0.9",
        "m4": "call rate below 0.8",
        "m6": "r² above 0.9",
    }
    kept = frame.drop(index=reasons, columns=reasons, errors="ignore")
    np.testing.assert_array_equal(result.genotypes, kept)
    counts = result.summary().query("kind == 'marker'")["count"].tolist()
    assert counts == [600, 1, 1, 1, 1, 1, 1, 594]


def test_duplicates_are_found_despite_errors_and_gaps():
    frame = calls()
    frame.iloc[70] = frame.iloc[5]
    frame.iloc[70, :3], frame.iloc[70, 400:] = (frame.iloc[5, :3] + 1) % 3, np.nan
    with pytest.warns(gpred.GpredWarning, match="i5 = i70"):
        result = gpred.quality_control(frame)
    shared = frame.iloc[[5, 70]].dropna(axis=1)
    concordance = (shared.iloc[0] == shared.iloc[1]).mean()
    assert result.duplicates.to_numpy().tolist() == [["i5", "i70", concordance, shared.shape[1]]]
    assert len(result.genotypes) == 101


def test_impossible_limits_are_errors():
    with pytest.raises(gpred.InputError, match="min_marker_call_rate is a share"):
        gpred.quality_control(calls(), min_marker_call_rate=95)
    with pytest.raises(gpred.InputError, match="leaves no individual"):
        gpred.quality_control(calls(), min_individual_call_rate=1)


def test_subsets():
    frame = calls()
    genotypes, ids = gpred.as_genotypes(frame), ["i9", "i2", "i100"]
    subset = genotypes.subset(ids, frame.mean() > 1)
    np.testing.assert_array_equal(subset, frame.loc[ids, frame.mean() > 1])
    with pytest.raises(gpred.InputError, match="Did you mean 'i9'"):
        genotypes.subset(["I09"])
