"""Splits the rows of a delimited table into columns. A row of the wrong length is an error."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from gpred.data.cells import MISSING
from gpred.errors import InputError
from gpred.io.atomic import PathLike
from gpred.io.column_types import is_id_name
from gpred.io.layout import Layout

_LARGE = 2**20  # Bytes.
# Before 3.1, pandas parses the last digit of a float exactly only when asked to.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def split_columns(
    data: bytes, layout: Layout, path: PathLike, free: list[bool]
) -> list[np.ndarray]:
    """Columns of text, though those marked ``free`` may come as numbers.

    pandas pads short rows in silence, so it gets only files that add up.
    """
    width, separator = len(layout.names), layout.separator
    tidy = _single_spaced(data) if separator == " " else data
    tidy = re.sub(rb"\n\n+", b"\n", tidy).removeprefix(b"\n")
    if tidy and _is_rectangular(tidy, separator, width) and not _has_odd_quotes(tidy):
        if numbers := _with_numbers(tidy, layout, free):
            return numbers
        columns = _parse(tidy, separator, dtype=object, na_filter=False)
        empty = np.flatnonzero(columns[0] <= " ")
        empty = empty[[not any(c[row].strip() for c in columns) for row in empty.tolist()]]
        return [np.delete(column, empty) for column in columns] if len(empty) else columns
    table = np.fromiter((cell for row in _rows(data, layout, path) for cell in row), object)
    return list(table.reshape(-1, width).T)


def _parse(data: bytes, separator: str, **options: object) -> list[np.ndarray]:
    options |= {"header": None, "skipinitialspace": separator != " ", "skip_blank_lines": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        frame = pd.read_csv(io.BytesIO(data), sep=separator, **options)
    return [column.to_numpy() for _, column in frame.items()]


def _with_numbers(data: bytes, layout: Layout, free: list[bool]) -> list[np.ndarray] | None:
    """In a large table pandas parses the columns that ``Columns`` would surely make numeric."""
    separator = layout.separator
    empty_row = b"\n" + separator.encode() * (len(free) - 1) + b"\n"
    if len(data) < _LARGE or not any(free) or empty_row in b"\n" + data:
        return None
    mark = re.escape(separator).encode()
    padded = cache(lambda: re.search(rb'0(?<![^"\s%s]0)\d' % mark, data))
    trailing = cache(lambda: re.search(rb"\.\d+0(?!\d)|\.\d+[eE]", data))

    def is_safe(position: int, values: np.ndarray) -> bool:
        name = layout.names[position]
        if values.dtype == np.int64:
            return np.abs(values).max() < 1e15 and not padded()
        if values.dtype != float or is_id_name(name) or np.isnan(values).all():
            return False
        if (values < 0).any():
            return bool((values != np.rint(values))[values == values].any())
        fractions = (values > np.floor(values)).any()
        return bool(position and fractions and not trailing())

    def parse(candidates: set[int], rows: int | None) -> list[np.ndarray]:
        texts = dict.fromkeys(set(range(len(free))) - candidates, object)
        gaps = dict.fromkeys(candidates, MISSING) if texts else MISSING
        options = {"keep_default_na": False, "na_values": gaps, **_EXACT}
        return _parse(data, separator, dtype=texts or None, nrows=rows, **options)

    candidates = set(np.flatnonzero(free).tolist())
    for rows in (max(2**16 // len(free), 2), None, None):
        columns = parse(candidates, rows)
        safe = {position for position in candidates if is_safe(position, columns[position])}
        if rows is None and safe == candidates:
            return columns
        if not (candidates := safe):
            break
    return None


def _single_spaced(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def _is_rectangular(data: bytes, separator: str, width: int) -> bool:
    """Whether every line has ``width`` cells, and no quotes hide a separator or a line end."""
    skeleton = data.translate(None, bytes(set(range(256)) - set(b'\n"' + separator.encode())))
    if b'"' in skeleton:
        skeleton = skeleton.replace(b'""', b"")
    row = separator.encode() * (width - 1) + b"\n"
    return width > 1 and skeleton == row * (len(skeleton) // width)


def _has_odd_quotes(data: bytes) -> bool:
    """Doubled quotes may be an empty cell or a literal quote, which the csv module decides."""
    return b'""' in data and bool(re.search(rb'""[^\s,;|]|[^\s,;|]""', data))


def _rows(data: bytes, layout: Layout, path: PathLike) -> Iterator[list[str]]:
    width, spaced = len(layout.names), layout.separator == " "
    lines: Iterable[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    if spaced:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=layout.separator, skipinitialspace=True)
    number = layout.first_row
    try:
        for row in reader:
            end = layout.first_row + reader.line_num
            if end - number > 1 or "\n" in "".join(row[-1:]):
                # A note may span lines, but a stray quote swallows whole rows.
                longest = max(row, key=lambda cell: cell.count("\n"))
                rows = [s.count(layout.separator) >= width - 1 for s in longest.split("\n")[1:]]
                if spaced or any(rows) or (longest.endswith("\n") and data.count(b'"') % 2):
                    raise csv.Error("a quote is never closed")
            if "".join(row).strip():
                if len(row) < width or "".join(row[width:]).strip():
                    raise layout.ragged(path, number, len(row))
                yield row[:width]
            number = end
    except csv.Error as error:
        raise InputError(f"{path}, line {number:,}: {error}. Check its quotes.") from None
