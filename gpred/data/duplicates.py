"""Pairs of individuals whose calls agree so well that they may be one sample."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import blas

from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.linalg.dense import chunks

_MARKERS = 5000  # Enough to measure a concordance of 0.99 to about 0.001.
_SCREEN = 400
_LEAST_SHARED = 20


def find_duplicates(genotypes: Genotypes, least: float | None) -> pd.DataFrame:
    """Pairs with equal calls at the share ``least`` or more of the markers called in both.

    Markers with a MAF under 0.05 are left out, since strangers agree at those too.
    """
    columns = ["first", "second", "concordance", "markers"]
    if least is None:
        return pd.DataFrame(columns=columns)
    p = genotypes.frequencies().to_numpy()
    common = _spread(np.flatnonzero(np.minimum(p, 1 - p) >= 0.05), _MARKERS)
    store = calls_of(genotypes)
    calls = np.ascontiguousarray(store.rounded(common).T) if len(common) else np.zeros((0, 0))
    rows = []
    for i, others in _candidates(calls, genotypes.ploidy, least):
        shared = (calls[others] >= 0) & (calls[i] >= 0)
        counts = shared.sum(axis=1)
        concordance = (shared & (calls[others] == calls[i])).sum(axis=1) / np.maximum(counts, 1)
        for k in np.flatnonzero((concordance >= least) & (counts >= _LEAST_SHARED)):
            rows.append((genotypes.ids[others[k]], genotypes.ids[i], concordance[k], counts[k]))
    return pd.DataFrame(rows, columns=columns)


def _spread(positions: np.ndarray, most: int) -> np.ndarray:
    return (
        positions[np.arange(most) * len(positions) // most] if len(positions) > most else positions
    )


def _candidates(calls: np.ndarray, ploidy: int, least: float) -> Iterator[tuple[int, np.ndarray]]:
    """Each individual with the earlier ones that are close to it at a few hundred markers."""
    if calls.shape[1] < _LEAST_SHARED:
        return
    few = calls[:, _spread(np.arange(calls.shape[1]), _SCREEN)]
    # A true pair's mean squared difference is below this, even allowing for so few markers.
    limit = ploidy**2 * (1 - least + 5 * np.sqrt((1 - least) / _SCREEN) + 1 / _SCREEN)
    called, x = (few >= 0).astype(np.float32), np.maximum(few, 0).astype(np.float32)
    # One product gives Σ((x - y)² - limit) over the markers that are called in both.
    left = np.hstack([x * x - np.float32(limit) * called, called, x])
    right = np.hstack([called, x * x, -2 * x])
    for part in chunks(len(calls), 512):
        excess = blas.sgemm(1.0, right[: part.stop].T, left[part].T, trans_a=True).T
        for i, row in enumerate(excess, part.start):
            if len(others := np.flatnonzero(row[:i] <= 0)):
                yield i, others
