"""New genotypes lined up with the markers and alleles of the training set."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpred.data.call_store import smallest_store, stack
from gpred.data.coding import reread
from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.data.ids import near_matches
from gpred.data.strand import compare_alleles, markers_to_swap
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
    alleles = compare_alleles(wanted, new.markers.iloc[source])
    alleles = replace(alleles, opposite=alleles.opposite & found)
    incompatible = alleles.incompatible & found
    uncalled = found & ~incompatible & (calls_of(new).counts.called[source] == 0)
    usable = found & ~incompatible & ~uncalled
    causes = {"absent": ~found, "with other alleles": incompatible, "with no call": uncalled}
    _report(new, wanted.index, causes, max_missing)
    one_sided = (wanted["counted"] != "").any() != (new.markers["counted"] != "").any()
    seen = np.where(usable, new.frequencies().to_numpy()[source], np.nan)
    sizes = len(training), len(new)
    swapped = markers_to_swap(alleles, wanted["frequency"], seen, sizes, one_sided)
    matching = {
        "markers": len(wanted),
        "matched": int(usable.sum()),
        "swapped": int((swapped & usable).sum()),
        "absent": int((~found).sum()),
        "incompatible": int(incompatible.sum()),
        "uncalled": int(uncalled.sum()),
        "unused": new.shape[1] - int(found.sum()),
    }
    blocks, gaps = [], np.zeros(len(new))
    for part in calls_of(new).runs(len(wanted)):
        dosages = calls_of(new).dosages(source[part])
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
