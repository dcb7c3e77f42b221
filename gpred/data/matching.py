"""New genotypes lined up with the markers and alleles of the training set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpred.data.coding import reread
from gpred.data.genotype_matrix import Genotypes, smallest_store, stack
from gpred.data.ids import near_matches
from gpred.errors import InputError, listing, warn


def match_markers(
    new: Genotypes, training: Genotypes, wanted: pd.DataFrame, max_missing: float
) -> tuple[Genotypes, dict[str, int]]:
    """``new`` at exactly the ``wanted`` markers, counting their alleles, and what that took.

    Markers that are absent, uncalled or have other alleles become missing calls.
    """
    if not 0 <= max_missing <= 1:
        raise InputError(f"max_missing is a share between 0 and 1, not {max_missing}.")
    if 0 in new.shape:
        raise InputError("The new genotypes hold no individuals or no markers.")
    new = reread(new, training)
    if new.ploidy != training.ploidy:
        raise InputError(
            f"The new genotypes have ploidy {new.ploidy}, and the training set {training.ploidy}."
        )
    source = _sources(new.markers.index, training.markers.index, wanted)
    found = source >= 0
    swapped, incompatible, unchecked = (
        flags & found for flags in _compare(wanted, new.markers.iloc[source])
    )
    uncalled = found & ~incompatible & (new._tally[0, source] == 0)
    usable = found & ~incompatible & ~uncalled
    matching = {
        "markers": len(wanted),
        "matched": int(usable.sum()),
        "swapped": int((swapped & usable).sum()),
        "absent": int((~found).sum()),
        "incompatible": int(incompatible.sum()),
        "uncalled": int(uncalled.sum()),
        "unused": new.shape[1] - int(found.sum()),
    }
    causes = {"absent": ~found, "with other alleles": incompatible, "with no call": uncalled}
    _report(new, wanted.index, causes, max_missing)
    blocks, gaps = [], np.zeros(len(new))
    for part in new._parts(len(wanted)):
        dosages = new._dosages(source[part])
        dosages[swapped[part]] = new.ploidy - dosages[swapped[part]]
        dosages[~usable[part]] = np.nan
        gaps += np.isnan(dosages).sum(axis=0)
        blocks.append(smallest_store(dosages, new.ploidy))
    markers = wanted.drop(columns="frequency")
    aligned = replace(new, markers=markers, _calls=stack(blocks, len(new)), _guessed=False)
    tolerated = max(max_missing, 0.2)
    if len(poor := new.ids[gaps > tolerated * len(wanted)]):
        warn(
            f"{listing(poor)} lack calls at more than {tolerated:.0%} of the training markers. "
            "Missing calls are taken as the training mean, which draws predictions towards it."
        )
    matching["poorly_called_individuals"] = len(poor)
    if (unchecked & usable).any():
        one_sided = (wanted["counted"] != "").any() != (new.markers["counted"] != "").any()
        _check_unnamed_alleles(aligned, wanted, unchecked & usable, one_sided)
    return aligned, matching


def _sources(names: pd.Index, everything: pd.Index, wanted: pd.DataFrame) -> np.ndarray:
    """Where each wanted marker is among the new ones, or -1. A repeated name matches nothing."""
    if len(names) != len(everything) and _are_numbers(names) and _are_numbers(everything):
        raise InputError(
            f"The markers have numbers but no names, and there are {len(names):,} new ones for "
            f"{len(everything):,} in training. Give the same markers in the same order."
        )
    single = np.flatnonzero(~names.duplicated(keep=False))
    source = np.append(single, -1)[names[single].get_indexer(wanted.index)]
    return np.where(wanted.index.isin(everything[everything.duplicated()]), -1, source)


def _are_numbers(names: pd.Index) -> bool:
    first = int(names[0] == "1")
    return all(name == str(number) for number, name in enumerate(names, first))


def _compare(old: pd.DataFrame, new: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which markers count the other allele, which cannot be the same SNP, and which do not say."""
    a, b, c, d = (
        np.array([allele.upper() for allele in table[column].tolist()], dtype=object)
        for table in (old, new)
        for column in ("counted", "other")
    )

    def fits(x: np.ndarray, y: np.ndarray, other: np.ndarray) -> np.ndarray:
        return (x == y) | ((x == "") & (y != other)) | (y == "")

    unchecked = ((a == "") & (b == "")) | ((c == "") & (d == ""))
    same = unchecked | (fits(a, c, b) & fits(b, d, a))
    swapped = ~same & fits(a, d, b) & fits(b, c, a)
    return swapped, ~same & ~swapped, unchecked


def _report(
    new: Genotypes, names: pd.Index, causes: dict[str, np.ndarray], max_missing: float
) -> None:
    lost = sum(int(flags.sum()) for flags in causes.values())
    if not lost:
        return
    details = "; ".join(
        f"{flags.sum():,} {cause} ({listing(names[flags], 3)})"
        for cause, flags in causes.items()
        if flags.any()
    )
    problem = f"The new genotypes lack {lost:,} of the {len(names):,} training markers: {details}."
    if lost == len(names) or lost > max_missing * len(names):
        close = near_matches(names[causes["absent"]][:20], new.markers.index)
        hint = next((f" They have {b!r}, which may mean {a!r}." for a, b in close.items()), "")
        raise InputError(
            f"{problem}{hint} At most {max_missing:.0%} may be lacking. Check the marker names, "
            "the strand and the panel; or impute them, or raise max_missing."
        )
    warn(f"{problem} They are taken as the training mean.")


def _check_unnamed_alleles(
    new: Genotypes, wanted: pd.DataFrame, markers: np.ndarray, one_sided: bool
) -> None:
    """Without letters a swap cannot be corrected, but a wholesale one shows in the frequencies."""
    old, seen = wanted["frequency"].to_numpy(), new.frequencies().to_numpy()
    skewed = markers & (np.abs(old - 0.5) > 0.35)
    contrary = ((old - 0.5) * (seen - 0.5) < 0)[skewed]
    if len(contrary) >= 30 and contrary.mean() > 0.35:
        warn(
            f"At {contrary.mean():.0%} of the markers with a rare allele, it is the common one in "
            "the new genotypes. They may count the other allele, which only files that name their "
            "alleles allow gpred to correct."
        )
    elif one_sided:
        warn(
            "Only one of the training and the new genotypes names its alleles. Both are taken to "
            f"count the same allele at those {markers.sum():,} markers, which cannot be checked."
        )
