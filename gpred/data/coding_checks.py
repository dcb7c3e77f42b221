"""Signs that calls are not what they were read as, although every value fits the coding."""

from math import comb

import numpy as np

from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.data.raw_calls import Reading
from gpred.errors import InputError, warn

_SURELY_SEEN = 8  # Of a kind of call expected this often, none is seen once in 3,000 data sets.


def check_ploidy(genotypes: Genotypes, values: np.ndarray, reading: Reading) -> None:
    """Warn if polyploid calls, with these distinct ``values``, lack dosages that are due.

    A rare allele explains why high dosages are absent, so the evidence is how many of them
    Hardy-Weinberg proportions would give at the markers' own frequencies.
    """
    ploidy, centred = genotypes.ploidy, genotypes.coding == "centred"
    shift = ploidy / 2 if centred else 0
    lowest, highest = values.min() + shift, values.max() + shift
    unseen = [k for k in range(3, ploidy + 1) if k >= highest + 1]
    unseen += [k for k in range(ploidy // 2 - 1) if centred and k <= lowest - 1]
    if not unseen:
        return
    called, copies, _ = calls_of(genotypes).counts
    if reading.like is not None and called.sum() <= 1000:
        return
    p = copies / np.maximum(ploidy * called, 1)
    due = sum(comb(ploidy, k) * called @ (p**k * (1 - p) ** (ploidy - k)) for k in unseen)
    diploid = np.ptp(values) <= 2 and 0.1 < copies.sum() / (ploidy * called.sum()) < 0.9
    if due >= _SURELY_SEEN or (diploid and reading.like is None):
        warn(
            f"{reading.where}: the calls run only from {values.min():g} to {values.max():g}, but "
            f"were read at ploidy {ploidy}, where they run from {0 - shift:g} to "
            f"{ploidy - shift:g}. If they were called at a lower ploidy, as diploid calls of a "
            "polyploid crop are, give that as ploidy=; if a value stands for no call, name it "
            "in missing=."
        )


def check_spelled_ploidy(shown: set[int], reading: Reading) -> None:
    """Compare a stated ploidy with the numbers of alleles that the calls spell out."""
    if not reading.ploidy or not shown or reading.ploidy in shown:
        return
    if max(shown) > 1:
        raise InputError(
            f"{reading.where} has calls of ploidy {max(shown)}, not of ploidy={reading.ploidy}. "
            "Leave out that option, or call the genotypes again at that ploidy."
        )
    if reading.ploidy > 2:
        warn(
            f"{reading.where}: every call is a homozygote, and none shows the {reading.ploidy} "
            f"alleles of ploidy={reading.ploidy}. If the lines are diploid, leave out that option."
        )


def check_minus_one(genotypes: Genotypes, reading: Reading) -> None:
    """Object if calls that were read as -1/0/1 look like 0/1 with -1 for no call."""
    if reading.like is not None and reading.like.coding == "centred":
        return
    called, copies, zeros = calls_of(genotypes).counts
    ones = np.maximum(copies - zeros, 0) / 2
    minus = np.maximum(called - zeros - ones, 0)
    a, h, b = minus.sum(), zeros.sum(), ones.sum()
    if not min(a, b) or h < min(a, 0.15 * called.sum()):
        return  # Inbred lines: as 0/1, their gaps would outnumber a scarce allele.
    slope, error = _dependence(minus, zeros, ones)
    if abs(slope) > max(1.5, 2.5 * error) or slope > max(3, 1.5 * error):
        return
    remedy = (
        "If -1 stands for no call among calls of 0 and 1, give missing=-1; if it is a homozygote, "
        "give coding='centred'."
    )
    balanced = abs(a - b) < 0.1 * (a + b) and h < 0.6 * called.sum()
    if abs(slope) + 4 * error < 2 and not balanced:
        raise InputError(
            f"{reading.where}: the calls are -1, 0 and 1, but -1 is about as common at every "
            f"marker whatever its share of 0 and 1, as gaps are and genotypes are not. {remedy}"
        )
    after_binary = reading.like is not None and reading.like.coding == "binary"
    # With -1 scarce, genotypes would give a steep slope, so less precision will do.
    flat = abs(slope) + 2 * error < (3 - balanced if a > b / 8 else 6)
    if after_binary or flat or _odd_totals(a, h, b):
        warn(
            f"{reading.where}: the calls were read as -1/0/1, with 0 for a heterozygote, but "
            f"their proportions fit 0/1 with gaps as well. {remedy}"
        )


def _dependence(minus: np.ndarray, zeros: np.ndarray, ones: np.ndarray) -> tuple[float, float]:
    """How fast the log of a marker's share of -1 falls as 1 gains on 0, and its standard error.

    For gaps this is 0, and for genotypes in Hardy-Weinberg proportions 4 or more. The error is
    infinite where the markers do not differ in frequency, as in an F2.
    """
    rest = zeros + ones
    share = minus / np.maximum(minus + rest, 1)
    mean, ratio = np.average([share, ones / np.maximum(rest, 1)], 1, rest**2)
    excess = ones - ratio * rest
    # Sampling alone spreads the ratio among markers, and says nothing of genotypes or gaps.
    spreads = excess**2 - zeros * ones / np.maximum(rest - 1, 1)
    spread = spreads[rest > 1].sum()
    if spread < 4 * ratio * (1 - ratio) * np.sqrt(2 * rest @ rest) or not mean or rest.max() < 5:
        return 0.0, np.inf
    terms = (mean - share) * excess * rest / (mean * spread)
    return terms.sum(), np.sqrt(terms @ terms)


def _odd_totals(minus: float, zeros: float, ones: float) -> bool:
    """Whether the three totals are unlike those of a cross or of a population at equilibrium."""
    total = minus + zeros + ones
    inbreeding = 1 - 2 * zeros * total / ((2 * minus + zeros) * (2 * ones + zeros))
    if inbreeding < -0.25 - 3 / np.sqrt(total):
        return minus < 0.3 * total
    scarce = 0.8 * ones - minus > 3 * np.sqrt(ones + minus)
    # Lines of a cross, with a tenth missing, have the proportions of equilibrium by chance.
    equilibrium = abs(inbreeding) < 0.01 + 3 / np.sqrt(total) and ones - zeros > 0.1 * total
    return scarce and inbreeding < 0.3 and not equilibrium
