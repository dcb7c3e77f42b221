"""Whether new genotypes count the training set's alleles, where the letters cannot tell.

At an A/T or C/G marker the opposite strand looks like the other allele, and a matrix of numbers
names no allele at all. What is left is that counting the wrong one turns a frequency p to 1 - p.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.errors import listing, warn

_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_REMEDY = "Export both sets on one strand, in a format that names both alleles, such as VCF."


@dataclass(frozen=True)
class Alleles:
    """What the letters say of each marker, as masks."""

    swapped: np.ndarray  # The new genotypes count the other allele.
    incompatible: np.ndarray  # They cannot be the same SNP on the same strand.
    opposite: np.ndarray  # Incompatible, but the same SNP on the opposite strand.
    unnamed: np.ndarray  # One of the two sets names no allele.
    complementary: np.ndarray  # The letters that are known are A and T, or C and G.
    partial: np.ndarray  # Neither set names both alleles.


def compare_alleles(old: pd.DataFrame, new: pd.DataFrame) -> Alleles:
    """Compare two tables of the same markers. Each distinct set of letters is judged once."""
    letters = [table[name].tolist() for table in (old, new) for name in ("counted", "other")]
    kinds: dict[tuple[str, ...], int] = {}
    codes = [kinds.setdefault(kind, len(kinds)) for kind in zip(*letters, strict=True)]
    verdicts = np.array([_compare(*map(str.upper, kind)) for kind in kinds], dtype=bool)
    return Alleles(*verdicts.reshape(-1, 6)[codes].T)


def _compare(a: str, b: str, c: str, d: str) -> tuple[bool, ...]:
    """The fields of ``Alleles``, where training counts a against b, and the new set c against d."""

    def fits(c: str, d: str) -> bool:
        return (c in (a, "") or (not a and c != b)) and (d in (b, "") or (not b and d != a))

    unnamed = not (a or b) or not (c or d)
    same = unnamed or fits(c, d)
    swapped = not same and fits(d, c)
    incompatible = not (same or swapped)
    turned = c.translate(_COMPLEMENT), d.translate(_COMPLEMENT)
    opposite = incompatible and (fits(*turned) or fits(*turned[::-1]))
    complementary = not unnamed and {a, b, c, d} - {""} in ({"A", "T"}, {"C", "G"})
    return swapped, incompatible, opposite, unnamed, complementary, not (a and b) and not (c and d)


def markers_to_swap(
    alleles: Alleles, old: pd.Series, new: np.ndarray, sizes: tuple[int, int], one_sided: bool
) -> np.ndarray:
    """Where the new genotypes count the other allele, with a warning of whatever is in doubt.

    ``old`` and ``new`` are the frequencies in sets of these ``sizes``, NaN at an unusable marker.
    ``one_sided`` says that only one of the sets names alleles.
    """
    names, p, usable = old.index, old.to_numpy(), new == new
    swapped, seen = alleles.swapped.copy(), np.where(alleles.swapped, 1 - new, new)
    telling = usable & (np.abs(p - 0.5) > 0.05 + 1 / np.sqrt(sizes[0]))
    unsure = usable & (alleles.unnamed | alleles.complementary | alleles.partial)
    # In a distant population even markers that surely match agree less.
    usual, error = _agreement(p, seen, telling & ~unsure)
    if usual + 4 * error < 0:
        _contrary("markers whose letters match", usable & ~unsure, names)
        return swapped
    usual = float(np.clip(usual, 0.3, 1)) if error < 0.2 else 1.0
    pairs = usable & alleles.complementary
    # A file that names one allele shows the opposite strand as a swap at every marker.
    too_many = (pairs & swapped & alleles.partial).sum() > max((usable & swapped).sum() / 2, 10)
    strands_differ = too_many or alleles.opposite.any()
    unchecked = np.zeros(len(p), dtype=bool)
    for group, what in (
        (pairs & alleles.swapped, "markers with A and T, or C and G, the other way round"),
        (pairs & ~alleles.swapped, "A/T and C/G markers"),
        (unsure & ~pairs, "markers whose alleles are not all named"),
    ):
        slope, error = _agreement(p, seen, telling & group)
        if slope < -0.7 and slope + 4 * error < 0 and pairs[group].all():
            swapped[group], seen[group] = ~swapped[group], 1 - seen[group]
            warn(
                f"{group.sum():,} {what} ({listing(names[group], 3)}) have mirrored frequencies "
                "in the new genotypes, so they were read as being on the opposite strand. "
                + _REMEDY
            )
        elif slope < 0.4 * usual and slope + 4 * error < usual:
            _contrary(what, group, names)
            unsure, one_sided = unsure & ~group, False
        elif strands_differ and (slope < 0.8 * usual or error > 0.2):
            unchecked |= group & pairs
    if (mirrored := unsure & _mirrored(p, seen)).any() and min(sizes) >= 20:
        _contrary("markers whose letters leave the allele open", mirrored, names)
    elif unchecked.any():
        warn(
            f"The new genotypes seem to be on the opposite strand, at least in part. At "
            f"{unchecked.sum():,} markers ({listing(names[unchecked], 3)}) that looks like the "
            f"other allele, and the frequencies do not settle which it is. {_REMEDY}"
        )
    elif one_sided and (usable & alleles.unnamed).any():
        warn(
            "Only one of the training and the new genotypes names its alleles. Both are taken to "
            f"count the same allele at those {(usable & alleles.unnamed).sum():,} markers, which "
            "cannot be checked."
        )
    return swapped


def _agreement(old: np.ndarray, new: np.ndarray, markers: np.ndarray) -> tuple[float, float]:
    """The slope of new on old frequencies about a half, and its standard error.

    It is 1 for any sample of the training population, even one line, and -1 if all are mirrored.
    """
    x, y = old[markers] - 0.5, new[markers] - 0.5
    if len(x) < 5:
        return 1.0, np.inf
    slope = x @ y / (x @ x)
    # One residual of a half is added, since a few markers may agree closely by chance.
    variance = (np.sum((y - slope * x) ** 2) + 0.25) / len(x)
    return slope, np.sqrt(variance / (x @ x))


def _mirrored(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Single markers that are far from p and close to 1 - p, where the rest keep close to p."""
    deviation = np.sqrt(np.maximum(old * (1 - old), 0.01))
    straight, turned = np.abs(new - old) / deviation, np.abs(1 - new - old) / deviation
    usual = max(np.nanquantile(np.minimum(straight, turned), 0.9) / 1.64, 0.02)
    varies = (new > 0) & (new < 1)  # In a family, a rare allele of the parents is fixed.
    far = (straight > 8 * usual) & (np.abs(new - old) > 0.3)
    return far & (turned < 3 * usual) & varies & (usual < 0.2)


def _contrary(what: str, markers: np.ndarray, names: pd.Index) -> None:
    warn(
        f"Among {markers.sum():,} {what} ({listing(names[markers], 3)}), alleles that are rare in "
        "the training set are common in the new genotypes. They may count the other allele, or "
        f"be on the opposite strand, and then the predictions are wrong. {_REMEDY}"
    )
