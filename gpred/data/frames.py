"""Tables of polars and Arrow become pandas DataFrames. Neither library is imported to find out."""

from typing import Any

import numpy as np
import pandas as pd


def as_frame(value: Any) -> Any:
    """A polars or Arrow table as a DataFrame, and anything else as it is."""
    library, kind = type(value).__module__.partition(".")[0], type(value).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        table = value.collect() if kind == "LazyFrame" else value
        frame = pd.DataFrame({each.name: _from_polars(each) for each in table.get_columns()})
    elif library == "pyarrow" and kind in ("Table", "RecordBatch"):
        frame = value.to_pandas(integer_object_nulls=True)
    else:
        return value
    for position in np.flatnonzero(frame.dtypes == "object").tolist():
        frame.isetitem(position, _numeric(frame.iloc[:, position]))
    return frame


def _from_polars(column: Any) -> np.ndarray | pd.Categorical:
    """Polars' own conversion would need pyarrow."""
    if str(column.dtype).startswith("Enum"):
        return pd.Categorical(column.to_list(), list(column.dtype.categories))
    if column.dtype.is_integer() and column.null_count():
        return np.array(column.to_list(), dtype=object)
    return column.to_numpy()


def _numeric(column: pd.Series) -> pd.Series:
    """Decimals, and whole numbers with gaps, as floats; but not IDs that would lose digits."""
    if pd.api.types.infer_dtype(column) not in ("integer", "decimal"):
        return column
    numbers = column.astype(float)
    return numbers if numbers.abs().max() < 2**53 else column
