"""The named columns of a table's records, before it is known which of them hold numbers."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpred.data.cells import MissingCodes, missing_codes
from gpred.data.long_table import field_book_tail
from gpred.errors import InputError, listing, warn
from gpred.io import limits, tassel
from gpred.io.layout import Layout, split
from gpred.io.not_records import is_record, records_only
from gpred.io.table_rows import split_columns
from gpred.io.text_file import TextFile

Header = bool | Sequence[str]
# Marks between digits that cannot be thousands separators.
_DECIMAL_COMMA = re.compile(rb"\d,(\d{1,2}|\d{4,})(?![\d,])|(?<![\d,])0,\d")
_DECIMAL_POINT = re.compile(rb"\d\.(\d{1,2}|\d{4,})(?![\d.])|(?<![\d.])0\.\d")


@dataclass
class Cells:
    columns: dict[Hashable, np.ndarray]
    decimal: str | None  # The mark that the file's separator or its cells show.
    untidy: bool  # Whether any cell may need trimming, normalising or restoring.


def table_layout(
    file: TextFile, header: Header, separator: str | None = None
) -> tuple[Layout, dict[str, list[str]]]:
    """The layout of a table of records, and the factors of TASSEL's further headers."""
    headed = str(header) == "first" if isinstance(header, Iterable) else bool(header)
    if headed and (found := tassel.phenotype_layout(file)):
        return found
    layout = file.table(separator, headed)[0]
    if header is True and starts_with_record(file, layout):
        layout = file.table(separator, False)[0]
        header = [f"column{at + 1}" for at in range(len(layout.names))]
        warn(
            f"{file.path} has no header: line {layout.first_row:,} is like the rows below it, and "
            f"was read as one of them. The columns are called {listing(header, 3)}. To name them, "
            "add a header, or give header= a list; if that line is the header, give header='first'."
        )
    if isinstance(header, Iterable) and str(header) != "first":
        if isinstance(header, str) or len(header) != len(layout.names):
            raise InputError(
                f"{file.path} has {len(layout.names):,} columns. Give header= a name for each."
            )
        layout = replace(layout, names=[str(name) for name in header])
    if len(layout.names) > limits.TABLE_COLUMNS:
        what = f"has over {limits.TABLE_COLUMNS:,} columns"
        raise limits.beyond(file.path, what, "If it holds genotypes, use read_genotypes.")
    return layout, {}


def starts_with_record(file: TextFile, layout: Layout) -> bool:
    lines = [line[:4000] for number, line in file.head if number >= layout.first_row][:30]
    rows = [split(line.decode(errors="ignore").encode(), layout.separator) for line in lines]
    return is_record(layout.names, rows)


def rows_text(file: TextFile, layout: Layout) -> bytes:
    data, start = file.text(), 0
    for _line in range(layout.first_row - 1):
        start = data.index(b"\n", start) + 1
    return data[start:]


def read_cells(
    file: TextFile,
    layout: Layout,
    factors: dict[str, list[str]] | None = None,
    ignore: MissingCodes = None,
    is_free: Callable[[Hashable], bool] = lambda name: False,
) -> Cells:
    """The columns are text, though one that ``is_free`` may come as numbers."""
    data, where = _above_notes(rows_text(file, layout), layout, file.path), str(file.path)
    mark = None
    if layout.separator == ";":
        mark = "," if b"," in data or not _DECIMAL_POINT.search(data) else None
    elif layout.separator != "," and b"," in data:
        mark = "," if _DECIMAL_COMMA.search(data) else None
    blanks = b"'" + b" \t".replace(layout.separator.encode(), b"")
    untidy = not data.isascii() or any(byte in data for byte in blanks)
    names, headed = layout.names, any(layout.names)
    keys: Sequence[Hashable] = names if headed else range(len(names))
    plain = mark != "," and not factors and ignore is None
    columns = split_columns(data, layout, where, [plain and k != "" and is_free(k) for k in keys])
    del data
    columns = records_only(columns, names, None if ignore is None else missing_codes(ignore), where)
    if factors:
        names, columns = tassel.stacked(names, columns, factors, where)
    named = _named(columns, names, where) if headed else dict(zip(keys, columns, strict=True))
    return Cells(named, mark, untidy)


def _above_notes(data: bytes, layout: Layout, path: object) -> bytes:
    """The rows without any last lines that hold a sentence, and no separator."""
    mark, end, notes = layout.separator.encode(), len(data) - 1, list[str]()
    for _ in range(20 if mark != b" " and len(layout.names) > 1 else 0):
        line = data[(start := data.rfind(b"\n", 0, end) + 1) : end]
        if not start or mark in line or b'"' in line or 0 < len(line.split()) < 3:
            break
        notes, end = [line.decode()[:60]] * bool(line.strip()) + notes, start - 1
    if notes:
        warn(f"{path}: the notes below the table were passed over: {listing(notes)}.")
    return data[: end + 1] if notes else data


def _named(cells: list[np.ndarray], names: list[str], where: str) -> dict[Hashable, np.ndarray]:
    """Columns by name. Nameless ones are dropped if empty; row names are called id."""
    named: dict[Hashable, np.ndarray] = {}
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        if not name and not any(cell.strip() for cell in column):
            continue
        name = name or ("id" if not named and "id" not in names else f"column{position + 1}")
        if name in named and position in field_book_tail(names):
            name = f"{name} of observation"
        if name in named:
            raise InputError(
                f"{where}: the column name {name!r} occurs more than once. Rename one, or add a "
                "header if the file has none."
            )
        named[name] = column
    return named
