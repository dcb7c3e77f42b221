"""Which records lie before a cut-off in time."""

import numpy as np
import pandas as pd

from gpred.errors import ModelError, listing
from gpred.model.columns import Factor, parse_numbers


def before_cutoff(values: pd.Series, periods: Factor, cutoff: object) -> np.ndarray:
    """For each of the column's levels. A year as the cut-off of dates is its first of January."""
    levels, label = periods.levels, f"{cutoff:.12g}" if isinstance(cutoff, float) else str(cutoff)
    numbers, text = parse_numbers(pd.Series([*levels, label], dtype=object))
    if getattr(values.dtype, "ordered", False) and label in levels:
        before = np.arange(len(levels)) < levels.get_loc(label)
    elif not len(text):
        before = numbers[:-1] < numbers[-1]
    else:
        dates = pd.to_datetime([*levels, label], format="ISO8601", errors="coerce", utc=True)
        if dates.isna().any():
            raise ModelError(
                f"The cut-off {label!r} cannot be set against {listing(levels, 3)} in "
                f"{values.name!r}. Give both as numbers, or as dates such as 2024-05-31."
            )
        before = dates[:-1] < dates[-1]
    if before.all() or not before.any():
        side = "before" if before.all() else "at or after"
        raise ModelError(
            f"Every value of {values.name!r}, from {levels[0]} to {levels[-1]}, is {side} the "
            f"cut-off {label}. It must leave records on both sides."
        )
    return before
