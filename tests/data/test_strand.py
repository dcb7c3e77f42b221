"""New genotypes on the opposite strand, or counting the other allele without saying so."""

from dataclasses import replace

import numpy as np
import pytest

import gpred
from gpred.data.matching import match_markers

pytestmark = pytest.mark.filterwarnings("error")
M = 300
PAIRS = np.arange(M) < 60  # The A/T markers among A/G ones.
BOTH = {"counted": "A", "other": np.where(PAIRS, "T", "G")}


def sample(seed=0, n=40, low=0.05, high=0.4):
    rng = np.random.default_rng(seed)
    calls = rng.binomial(2, rng.uniform(low, high, M), (100 + n, M))
    return calls[:100], calls[100:]


def matched(old, new, old_alleles, new_alleles):
    old, new = (gpred.as_genotypes(calls, coding="dosage") for calls in (old, new))
    old = replace(old, markers=old.markers.assign(**old_alleles))
    new = replace(new, markers=new.markers.assign(**new_alleles))
    wanted = old.markers.assign(frequency=old.frequencies())
    return np.array(match_markers(new, old, wanted, 0.2)[0])


@pytest.mark.parametrize("n", [1, 40])
def test_one_named_allele_on_the_opposite_strand_is_put_right(n):
    old, new = sample(n=n)
    with pytest.warns(gpred.GpredWarning, match="read as being on the opposite strand"):
        assert np.array_equal(matched(old, new, {"counted": "A"}, {"counted": "T"}), new)
    for allele in "TG":  # A true swap.
        assert np.array_equal(matched(old, 2 - new, {"counted": "A"}, {"counted": allele}), new)


def test_complementary_markers_on_the_opposite_strand_are_put_right():
    old, new = sample()
    turned = {"counted": np.where(PAIRS, "T", "A"), "other": np.where(PAIRS, "A", "G")}
    mirrored = np.where(PAIRS, 2 - new, new)
    for calls, alleles in ((new, turned), (mirrored, BOTH)):
        with pytest.warns(gpred.GpredWarning, match="60 .* read as being on the opposite strand"):
            assert np.array_equal(matched(old, calls, BOTH, alleles), new)
    assert np.array_equal(matched(old, mirrored, BOTH, turned), new)


@pytest.mark.parametrize("count", [3, 30, 60])
@pytest.mark.parametrize("alleles", [BOTH, {}, {"counted": "A"}], ids=["both", "none", "one"])
def test_some_mirrored_markers_are_remarked(alleles, count):
    old, new = sample(high=0.2)
    with pytest.warns(gpred.GpredWarning, match="opposite strand"):
        matched(old, np.where(np.arange(M) < count, 2 - new, new), alleles, alleles)


@pytest.mark.parametrize("alleles", [{"counted": "A", "other": "G"}, {}], ids=["named", "unnamed"])
def test_wholly_mirrored_frequencies_are_remarked_without_rare_alleles(alleles):
    old, new = sample(n=3, low=0.2, high=0.45)
    with pytest.warns(gpred.GpredWarning, match="may count the other allele"):
        matched(old, 2 - new, alleles, alleles)


def test_a_strand_that_frequencies_cannot_show_is_remarked():
    old, new = sample(low=0.5, high=0.5)
    with pytest.warns(gpred.GpredWarning, match="do not settle"):
        matched(old, new, {"counted": "A"}, {"counted": "T"})
    assert np.array_equal(matched(old, new, BOTH, BOTH), new)


@pytest.mark.slow
@pytest.mark.parametrize("alleles", [BOTH, {}, {"counted": "A"}], ids=["both", "none", "one"])
def test_lines_families_and_drifted_populations_draw_no_remark(alleles):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        p = rng.uniform(0.02, [0.15, 0.5, 0.98][seed % 3], M)
        old, parents = rng.binomial(2, p, (100, M)), rng.binomial(1, p, (2, M))
        for new in (
            rng.binomial(2, p, (50, M)),
            2 * parents[:1],
            2 * rng.binomial(1, parents.mean(axis=0), (50, M)),
            rng.binomial(2, rng.beta(5 * p, 5 * (1 - p)), (50, M)),
        ):
            assert np.array_equal(matched(old, new, alleles, alleles), new)
