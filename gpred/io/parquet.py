"""Parquet files, read by pyarrow."""

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.data.frames import as_frame
from gpred.errors import InputError
from gpred.io import limits
from gpred.io.atomic import PathLike
from gpred.io.extras import require_extra
from gpred.io.text import open_binary

if TYPE_CHECKING:
    from pyarrow.parquet import FileMetaData

MAGIC = b"PAR1"


def is_parquet(path: PathLike) -> bool:
    """A table of text may start with a column named PAR1, but has no control characters."""
    with open_binary(path) as file:
        start = file.read(8)
    return start[:4] == MAGIC and start[4:5] in (b"\x15", b"\x00")


def read_parquet(path: PathLike) -> pd.DataFrame:
    """The table, with an index that pandas stored as its first columns."""
    require_extra("parquet", "pyarrow", path)
    from pyarrow import ArrowException, parquet

    with open_binary(path) as file:
        try:
            about = parquet.read_metadata(file)
            _check_size(path, about, os.fstat(file.fileno()).st_size)
            # As a dictionary, a long text that fills a column is held only once.
            texts = [each.path for each in about.schema if each.physical_type == "BYTE_ARRAY"]
            table = parquet.ParquetFile(file, read_dictionary=texts).read(use_threads=False)
            table.validate(full=True)
            frame = as_frame(table)
        except (InputError, MemoryError):
            raise
        except (ArrowException, OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{path} is truncated or damaged ({str(error)[:200].strip()}). "
                "Copy or export it again."
            ) from None
    if any(frame.index.names) or frame.index.dtype.kind != "i":
        frame = frame.reset_index(
            names=[name or "id" for name in frame.index.names], allow_duplicates=True
        )
    frame.columns = frame.columns.map(str)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"{path}: the column name {twice!r} occurs more than once. Rename one.")
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            column = frame.iloc[:, position]
            frame.isetitem(position, pd.Series(np.asarray(column), frame.index, dtype=object))
    return frame.reset_index(drop=True)


def _check_size(path: PathLike, about: "FileMetaData", size: int) -> None:
    if about.num_columns > limits.TABLE_COLUMNS:
        what = f"has over {limits.TABLE_COLUMNS:,} columns"
        raise limits.beyond(path, what, "Split it by chromosome.")
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    cells = about.num_columns * max(about.num_rows, sum(group.num_rows for group in groups))
    unpacked = 8 * cells + sum(group.total_byte_size for group in groups)
    if unpacked > max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * size):
        what = f"unpacks to over {limits.UNPACKED_RATIO:,} times its size"
        raise limits.beyond(path, what, "If it is the file that was meant, save it as CSV.")
    require_memory(3.0 * unpacked, f"Reading {path}", "Split it, or drop columns that are unused.")


def as_text(frame: pd.DataFrame) -> bytes:
    """A table of calls or of relationships as the lines that a sheet would give."""
    return frame.to_csv(sep="\t", index=False, lineterminator="\n").encode()
