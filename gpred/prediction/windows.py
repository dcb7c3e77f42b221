"""The share of a marker term's variance that lies in each stretch of the genome."""

from numbers import Integral

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.model.marker_priors import marker_design
from gpred.model.term import Term
from gpred.sampling.markers.solution import MarkerSolution

_MARKERS, _LARGE = 20, 0.01


def check_windows(markers: int | None, length: int | None) -> None:
    if markers is not None and length is not None:
        raise ModelError("A window is a number of markers or a length. Give one of them.")
    for size in (markers, length):
        if size is not None and not (isinstance(size, Integral) and size > 0):
            raise ModelError(f"A window's size must be a whole number from 1, not {size!r}.")


def windows_of(
    table: pd.DataFrame, markers: int | None = None, length: int | None = None
) -> list[np.ndarray]:
    """Each window's markers, in the order of the map, or of the file where there is no map."""
    check_windows(markers, length)
    chromosome = pd.factorize(table["chromosome"], use_na_sentinel=False)[0]
    position = table["position"].to_numpy()
    if length is not None and not position.any():
        raise ModelError("These markers have no positions. Give the window as a number of markers.")
    order, windows = np.lexsort([position, chromosome]), []
    for own in np.split(order, np.flatnonzero(np.diff(chromosome[order])) + 1):
        key = (
            np.arange(len(own)) // (markers or _MARKERS)
            if length is None
            else position[own] // length
        )
        windows += np.split(own, np.flatnonzero(np.diff(key)) + 1)
    return windows


def window_table(
    solution: MarkerSolution, term: Term, markers: int | None, length: int | None
) -> pd.DataFrame:
    """In each kept draw, the variance of a window's values over that of the whole term's, among
    the individuals that have records (Fernando et al. 2017)."""
    design, kept = marker_design(term), solution.moments.kept(term.name)
    table = design.genotypes.markers.iloc[design.used]
    windows, rows = windows_of(table, markers, length), term.recorded
    values = solution.level_deviations(term.name, design)[rows] + solution.effects(term)[rows]
    total = values.var(axis=0)
    total[total <= 1e-9 * total.mean()] = np.inf  # In such a draw no marker has an effect.
    shares = np.empty((len(windows), len(kept)))
    for at, own in enumerate(windows):
        x, effects = design.columns(own, rows), kept[:, own].astype(float)  # type: ignore[arg-type]
        x -= x.mean(axis=1, keepdims=True)
        if len(own) < len(kept):
            squares = np.einsum("ij,ij->i", effects @ (x @ x.T), effects)
        else:
            squares = ((effects @ x) ** 2).sum(axis=1)
        shares[at] = np.maximum(squares, 0) / len(rows) / total
    first, last = (table.iloc[[own[end] for own in windows]] for end in (0, -1))
    lower, upper = np.quantile(shares, [0.025, 0.975], axis=1)
    return pd.DataFrame(
        {
            "chromosome": first["chromosome"].to_numpy(),
            "start": first["position"].to_numpy(),
            "end": last["position"].to_numpy(),
            "first": first.index,
            "last": last.index,
            "markers": list(map(len, windows)),
            "share": shares.mean(axis=1),
            "lower": lower,
            "upper": upper,
            "probability": (shares > _LARGE).mean(axis=1),
        }
    )
