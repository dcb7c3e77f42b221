"""Calls that fit a coding or ploidy but are not in it, and sound calls that look somewhat alike."""

import numpy as np
import pytest

import gpred

pytestmark = pytest.mark.filterwarnings("error")


def population(rng, shape, low, high, inbreeding=0.0, ploidy=2):
    p = rng.uniform(low, high, shape[1])
    fixed = ploidy * rng.binomial(1, p, shape)
    return np.where(rng.random(shape) < inbreeding, fixed, rng.binomial(ploidy, p, shape))


def cross(rng, shape, gametes):
    """Full sibs, whose parents pass on the counted allele with one of these chances."""
    return sum(rng.binomial(1, rng.choice(gametes, shape[1]), shape) for _ in range(2))


def hybrids(rng, shape):
    pools = [population(rng, (6, shape[1]), 0.05, 0.95, 1) // 2 for _ in range(2)]
    return sum(pool[rng.integers(6, size=shape[0])] for pool in pools)


def gaps(rng, calls, rate):
    return np.where(rng.random(calls.shape) < rate, -1, calls)


DIPLOIDS = {
    "outbred": lambda r, s: population(r, s, 0.05, 0.95),
    "minor": lambda r, s: population(r, s, 0.05, 0.5),
    "major": lambda r, s: population(r, s, 0.5, 0.95),
    "rare-minor": lambda r, s: population(r, s, 0.01, 0.1),
    "rare-major": lambda r, s: population(r, s, 0.9, 0.99),
    "one-frequency": lambda r, s: population(r, s, 0.3, 0.3),
    "inbred": lambda r, s: population(r, s, 0.05, 0.95, 1),
    "nearly-inbred": lambda r, s: population(r, s, 0.5, 0.99, 0.95),
    "half-inbred": lambda r, s: population(r, s, 0.5, 0.95, 0.5),
    "f2": lambda r, s: population(r, s, 0.5, 0.5),
    "f3": lambda r, s: population(r, s, 0.5, 0.5, 0.5),
    "backcross": lambda r, s: r.binomial(1, 0.5, s) + r.integers(2, size=s[1]),
    "selfed-backcross": lambda r, s: population(r, s, 0.75, 0.75, 1 / 3),
    "full-sibs": lambda r, s: cross(r, s, [0, 0.5, 1]),
    "full-sibs-major": lambda r, s: cross(r, s, [0.5, 1]),
    "hybrids": hybrids,
}
LINES = {"panel": (0.05, 0.95), "minor": (0.05, 0.5), "major": (0.5, 0.95), "cross": (0.5, 0.5)}
SHAPES = [(50, 150), (200, 500)]


@pytest.mark.slow
@pytest.mark.parametrize("kind", DIPLOIDS)
def test_centred_calls_are_read_without_remark(kind):
    for seed, shape in enumerate(SHAPES * 3):
        calls = DIPLOIDS[kind](np.random.default_rng(seed), shape)
        np.testing.assert_array_equal(gpred.as_genotypes(calls - 1), calls)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.005, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("kind", LINES)
def test_minus_one_for_no_call_is_not_a_homozygote(kind, rate):
    for seed, shape in enumerate(SHAPES * 2):
        rng = np.random.default_rng(seed)
        rates = rate * rng.uniform(0.2, 1.8, shape[1]) if seed > 1 else rate
        calls = gaps(rng, population(rng, shape, *LINES[kind], ploidy=1), rates)
        with pytest.raises((gpred.InputError, gpred.GpredWarning), match="missing=-1"):
            gpred.as_genotypes(calls)
        right = gpred.as_genotypes(calls, missing=-1, coding="binary")
        np.testing.assert_array_equal(right, np.where(calls < 0, np.nan, 2 * calls))
        np.testing.assert_array_equal(gpred.as_genotypes(calls, coding="centred"), calls + 1)


def test_one_new_line_with_gaps_is_judged_by_the_training_coding():
    rng = np.random.default_rng(0)
    lines = population(rng, (20, 60), 0.2, 0.8, ploidy=1)
    new = gaps(rng, lines[:1], 0.2)
    with pytest.warns(gpred.GpredWarning, match="missing=-1"):
        gpred.as_genotypes(new, like=gpred.as_genotypes(lines, coding="binary"))
    centred = gpred.as_genotypes(2 * lines - 1)
    np.testing.assert_array_equal(gpred.as_genotypes(new, like=centred), new + 1)


@pytest.mark.slow
@pytest.mark.parametrize("code", [-1, -9, 3, 5, 9])
@pytest.mark.parametrize("kind", ["outbred", "inbred", "rare-minor"])
def test_a_code_for_no_call_among_dosages_is_named(kind, code):
    rng = np.random.default_rng(0)
    calls = DIPLOIDS[kind](rng, (100, 200))
    calls[rng.random(calls.shape) < 0.1] = code
    with pytest.raises(gpred.InputError, match=f"missing={code}"):
        gpred.as_genotypes(calls)
    if kind == "outbred":
        with pytest.raises((gpred.InputError, gpred.GpredWarning), match="missing="):
            gpred.as_genotypes(calls, ploidy=4)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("kind", DIPLOIDS)
def test_diploid_calls_at_ploidy_four_are_remarked(kind, shift):
    calls = DIPLOIDS[kind](np.random.default_rng(0), (200, 500))
    with pytest.warns(gpred.GpredWarning, match="read at ploidy 4"):
        gpred.as_genotypes(calls - shift, ploidy=4)


@pytest.mark.parametrize("ploidy", [3, 4, 6])
@pytest.mark.parametrize("span", [(0.05, 0.95), (0.01, 0.2), (0.005, 0.03)], ids=str)
def test_polyploids_are_read_without_remark(ploidy, span):
    for seed, shape in enumerate(SHAPES * 3):
        calls = population(np.random.default_rng(seed), shape, *span, ploidy=ploidy)
        for shift in (0, ploidy / 2):
            np.testing.assert_array_equal(gpred.as_genotypes(calls - shift, ploidy=ploidy), calls)


def test_diploid_candidates_for_tetraploid_training_are_remarked():
    rng = np.random.default_rng(0)
    kernel = gpred.a_mat(population(rng, (50, 200), 0.3, 0.7, ploidy=4), ploidy=4)
    with pytest.warns(gpred.GpredWarning, match="read at ploidy 4"):
        gpred.as_genotypes(population(rng, (20, 200), 0.3, 0.7), like=kernel)


def test_an_array_of_two_alleles_is_not_tetraploid():
    with pytest.raises(gpred.InputError, match="not of ploidy=4"):
        gpred.as_genotypes(np.ones((5, 4, 2), dtype=int), ploidy=4)
