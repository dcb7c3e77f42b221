"""What is said of each candidate, matched by ID: its value, sex, bounds and kernel row."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from gpred.data.ids import as_ids, near_matches, unique_ids
from gpred.errors import InputError, listing
from gpred.kernels.base import Kernel

ById: TypeAlias = pd.Series | Mapping[str, object]


def by_id(given: ById, what: str) -> pd.Series:
    if not isinstance(given, pd.Series | Mapping) or not len(given):
        raise InputError(
            f"The {what} must be a Series or a dict, with the candidates' IDs as keys."
        )
    series = pd.Series(given)
    return series.set_axis(unique_ids(series.index, f"The {what}"))


def numbers(given: ById, what: str) -> pd.Series:
    series = pd.to_numeric(by_id(given, what), errors="coerce").astype(float)
    if len(bad := series.index[~np.isfinite(series)]):
        raise InputError(f"The {what} of {listing(bad)} are missing or are not numbers.")
    return series


def require_known(names: pd.Index, known: pd.Index, problem: str) -> None:
    if len(absent := names[~names.isin(known)].unique()):
        close = near_matches(absent[:5], known)
        hint = f" Did you mean {listing(close.values())}?" if close else ""
        raise InputError(f"{problem} {listing(absent)}.{hint}")


def kernel_rows(kernel: Kernel, ids: pd.Index) -> np.ndarray:
    if ((rows := kernel.positions(ids)) < 0).any():
        require_known(ids[rows < 0], kernel.ids, "The kernel lacks the candidates")
    return rows


def shares(given: float | ById, ids: pd.Index, what: str, default: float) -> np.ndarray:
    """One share for all, or some candidates' own."""
    if isinstance(given, pd.Series | Mapping):
        own = numbers(given, f"{what}s") if len(given) else pd.Series(dtype=float)
        require_known(own.index, ids, f"{what} names some who are no candidates:")
        found = own.reindex(ids, fill_value=default).to_numpy(copy=True)
    else:
        found = np.full(len(ids), float(given))
    if not ((found >= 0) & (found <= 1)).all():
        raise InputError(f"{what} is a share of all contributions, from 0 to 1.")
    return found


def sexes(sex: ById | None, ids: pd.Index) -> tuple[np.ndarray, list[str]]:
    """Each candidate's group, and the groups' labels in sorted order."""
    if sex is None:
        return np.zeros(len(ids), dtype=int), [""]
    known = by_id(sex, "sexes").dropna()
    require_known(ids, known.index, "No sex is given for")
    group, labels = pd.factorize(as_ids(known[ids]), sort=True)
    if len(labels) != 2:
        raise InputError(f"The candidates must be of two sexes, and are of {listing(labels)}.")
    return group, list(labels)
