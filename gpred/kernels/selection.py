"""Which markers enter a kernel, at which frequencies and weights."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.data.genotype_matrix import Genotypes, calls_of, take
from gpred.data.ids import as_ids
from gpred.errors import InputError, listing
from gpred.kernels.marker_matrix import MarkerMatrix

ByMarker: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]


def select(
    genotypes: Genotypes,
    effect: str,
    min_maf: float = 0.0,
    max_missing: float = 1.0,
    frequencies: ByMarker | None = None,
    weights: ByMarker | None = None,
    part: tuple[int, int] | None = None,
) -> tuple[MarkerMatrix, dict[str, int]]:
    """The design of the markers that pass, and how many fell to each filter."""
    if not (0 <= min_maf <= 0.5 and 0 <= max_missing <= 1):
        raise InputError(
            f"min_maf must be between 0 and 0.5 and max_missing between 0 and 1, not {min_maf} "
            f"and {max_missing}."
        )
    if frequencies is None:
        p = genotypes.frequencies().to_numpy()
    else:
        p = _by_marker(frequencies, genotypes, "frequencies", 1.0)
    weight = None if weights is None else _by_marker(weights, genotypes, "weights", np.inf)
    n, m = genotypes.shape
    gaps, maf = n - calls_of(genotypes).counts.called, np.minimum(p, 1 - p)
    filters = {
        "wholly missing": gaps == n,
        "monomorphic": ~(maf > 1e-12),
        f"missing in more than {100 * max_missing:g}%": gaps > max_missing * n + 1e-9,
        f"with MAF below {min_maf:g}": maf < min_maf - 1e-12,
        "of zero weight": np.zeros(m, dtype=bool) if weight is None else ~(weight > 0),
    }
    keep, fallen = np.ones(m, dtype=bool), {}
    for why, fails in filters.items():
        fallen[why] = keep & fails
        keep &= ~fails
    span = slice(0, m) if part is None or not keep.any() else _span(np.flatnonzero(keep), m, part)
    dropped = {why: count for why, flags in fallen.items() if (count := int(flags[span].sum()))}
    if not keep.any():
        causes = ", ".join(f"{count:,} {why}" for why, count in dropped.items())
        raise InputError(
            f"No polymorphic marker is left of {m:,} ({causes}), so there is no kernel. Check "
            "the coding of the genotypes, or loosen the filters."
        )
    used = np.flatnonzero(keep[span])
    genotypes = genotypes if part is None else take(genotypes, None, span)
    weight = None if weight is None else weight[span][used]
    return MarkerMatrix(genotypes, effect, used, p[span][used], weight), dropped


def _span(kept: np.ndarray, m: int, part: tuple[int, int]) -> slice:
    number, count = part
    if not 0 <= number < count <= len(kept):
        raise InputError(
            f"part must be (i, k) with i from 0 to k - 1 and k at most the {len(kept):,} usable "
            f"markers, not {part}."
        )
    edges = [0, *kept[np.arange(1, count) * len(kept) // count].tolist(), m]
    return slice(edges[number], edges[number + 1])


def _by_marker(values: ByMarker, genotypes: Genotypes, noun: str, most: float) -> np.ndarray:
    """One value for all, a value for each marker in order, or a Series or dict by name."""
    names = genotypes.markers.index
    if isinstance(values, Mapping):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and not (labels := as_ids(values.index)).equals(names):
        if not labels.is_unique:
            raise InputError(f"The {noun} name {listing(labels[labels.duplicated()])} twice.")
        if ((order := labels.get_indexer(names)) < 0).any():
            raise InputError(
                f"The {noun} lack the marker {listing(names[order < 0])}. Give one for each, or "
                "take a subset() of the genotypes."
            )
        values = values.iloc[order]
    try:
        array = np.broadcast_to(np.asarray(values, dtype=float), len(names))
    except (TypeError, ValueError):
        raise InputError(
            f"The {noun} must be one number for each of {len(names):,} markers."
        ) from None
    unknown = np.isnan(array) & (calls_of(genotypes).counts.called > 0)
    for marker in np.flatnonzero((array < 0) | (array > most) | np.isinf(array) | unknown)[:1]:
        raise InputError(
            f"The {noun} must be between 0 and {most:g}, but that of {names[marker]!r} is "
            f"{array[marker]:g}."
        )
    return array
