"""Kernels as text: a square or triangle, with a header or without, or ID-ID-value triples."""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.data.cells import MISSING_NUMBER, as_number
from gpred.data.headings import names_individuals
from gpred.data.ids import unique_ids
from gpred.errors import InputError, listing, warn
from gpred.io.atomic import PathLike, atomic
from gpred.io.layout import Layout, Line, label, split
from gpred.io.table import separator_for, spell_text
from gpred.io.table_cells import rows_text
from gpred.io.table_rows import split_columns
from gpred.io.text_file import TextFile
from gpred.io.wide_table import read_wide_table
from gpred.kernels.base import Kernel
from gpred.kernels.matrix import align_columns
from gpred.linalg.dense import chunks


def read_text_kernel(
    file: TextFile, ids: pd.Index | None, sparse: bool
) -> tuple[pd.Index, np.ndarray]:
    """``ids`` name the rows of a matrix without labels. A ``sparse`` one may lack its zeros."""
    path = file.path
    layout, lines = file.table(header=ids is None)
    if ids is not None:
        if len(layout.names) != len(ids):
            raise InputError(
                f"{path} has {len(layout.names):,} columns for {len(ids):,} IDs. With IDs given "
                "apart, it must be a square of numbers without labels."
            )
        return ids, _square(path, Layout(layout.separator, list(ids), 1), lines, 0)[1]
    if (headless := _without_header(file)) is not None:
        return headless
    head = list(islice(lines, 4))
    names, rows = layout.names, [split(line, layout.separator) or [""] for _, line in head]
    if len(names) == 3 and not (len(rows) in (2, 3) and _is_small_square(names, rows)):
        return _triples(file, layout, sparse)
    if not head:
        raise InputError(f"{path} has a header but no rows.")
    first = label(rows[0][0])
    labelled = not names[0] or first in names[1:] or as_number(first) is None
    if len(names) > 1 and first == names[1] and as_number(names[0]) is not None:
        raise InputError(
            f"{path} has no IDs. Add a header and a first column of them, or give ids=."
        )
    leading = int(labelled or names_individuals(names[0]))
    return _square(path, layout, chain(head, lines), leading)


def _without_header(file: TextFile) -> tuple[pd.Index, np.ndarray] | None:
    """Rows of an ID and its values, as GAPIT writes them, and TASSEL below their count."""
    head = [line for line in file.head if not line[1].startswith(b"#")]
    counted = bool(head and re.fullmatch(rb'[\s"]*\d+[\s,;"]*', head[0][1]))
    if len(head := head[counted:]) < 2:
        return None
    layout = file.table_at(head[0][0])[0]
    first, second = (split(line.rstrip(b"\t,;"), layout.separator) for _, line in head[:2])
    values = [as_number(cell) for cell in first[1:]]
    if len(values) < 2 or len(second) != len(first) or None in values or not first[0]:
        return None
    # IDs may be numbers too, but then the second row's is among them, and not its own value.
    symmetric = abs((as_number(second[1]) or 0) - (values[1] or 0)) < 1e-3
    named = names_individuals(first[0]) or (
        second[0] in first[1:] and len(set(values)) == len(values)
    )
    if not counted and (named or not symmetric or (len(values) == 2 and len(head) != 2)):
        return None
    layout = Layout(layout.separator, ["value"] * len(first), head[0][0])
    wide = read_wide_table(file.path, layout, file.lines(head[0][0] - 1), 1, numbers=True)
    _require_square(file.path, wide.cells)
    return unique_ids(wide.labels[0], str(file.path)), wide.cells


def _require_square(path: PathLike, values: np.ndarray) -> None:
    if values.shape[0] != values.shape[1]:
        raise InputError(
            f"{path} has {len(values):,} rows and {values.shape[1]:,} columns of values, so it is "
            "not a kernel. It may be truncated; if it holds genotypes, make a kernel of them."
        )


def _is_small_square(names: list[str], rows: list[list[str]]) -> bool:
    """Whether three columns are a kernel of two labelled levels, or of three with only a header."""
    if len(rows) == 2:
        return {row[0] for row in rows} == set(names[1:])
    return as_number(names[2]) is None and all("." in c for row in rows for c in row[:2])


def _square(
    path: PathLike, layout: Layout, lines: Iterator[Line], leading: int
) -> tuple[pd.Index, np.ndarray]:
    wide = read_wide_table(path, layout, lines, leading, numbers=True)
    columns, values = unique_ids(wide.names, str(path)), wide.cells
    _require_square(path, values)
    ids = unique_ids(wide.labels[0], str(path)) if leading else columns
    values = align_columns(ids, columns, values, str(path))
    return ids, np.where(gaps, values.T, values) if (gaps := np.isnan(values)).any() else values


def _triples(file: TextFile, layout: Layout, sparse: bool) -> tuple[pd.Index, np.ndarray]:
    path, last = file.path, layout.names[2]
    if as_number(last) is not None or last in MISSING_NUMBER:
        layout = file.table(header=False)[0]
    first, second, cells = split_columns(
        rows_text(file, layout), layout, path, [False] * len(layout.names)
    )[:3]
    codes, labels = pd.factorize(np.concatenate([first, second]))
    merged, labels = pd.factorize(np.array([label(each) for each in labels], dtype=object))
    numbered, words = pd.factorize(cells)
    numbers = np.array([as_number(word.strip()) for word in words], dtype=float)
    if not len(cells) or "" in labels or np.isnan(numbers).any():
        found = "".join(f", such as the one with {w!r}" for w in words[np.isnan(numbers)][:1])
        raise InputError(
            f"{path}: every row needs two IDs and a number, and some have less{found}. "
            "Correct them."
        )
    codes = merged[codes]
    ids, (i, j), n = pd.Index(labels, dtype=object), codes.reshape(2, -1), len(labels)
    require_memory(24.0 * n * n, f"Reading {path}", "Use fewer levels, or a pedigree.")
    values, given = np.full((n, n), np.nan), numbers[numbered]
    values[i, j] = given
    for row in np.flatnonzero(values[i, j] != given)[:1]:
        raise InputError(
            f"{path} gives different values for {ids[i[row]]!r} with {ids[j[row]]!r}. Keep one."
        )
    if (absent := np.isnan(values.diagonal())).any():
        raise InputError(
            f"{path} has no row for {listing(ids[absent])} with itself. It may be truncated; a "
            "kernel needs its diagonal."
        )
    values = np.where(np.isnan(values), values.T, values)
    if not sparse and (zeros := int(np.isnan(values).sum()) // 2):
        warn(
            f"{path} lists no value for {zeros:,} pairs, which were taken as 0. If it is an "
            "inverse, give inverse=True."
        )
    return ids, np.nan_to_num(values, copy=False, posinf=np.inf, neginf=-np.inf)


def write_text_kernel(kernel: Kernel, path: PathLike, triples: bool) -> None:
    separator, n = separator_for(path), len(kernel)
    ids = spell_text(kernel.ids, separator)
    with atomic(path) as file:
        file.write(separator.join(["id1", "id2", "value"] if triples else ["id", *ids]) + "\n")
        for part in chunks(n, 2**22 // n):
            block = kernel.block(np.arange(part.start, part.stop), np.arange(n))
            for row, values in enumerate(block, part.start):
                start = ids[row] + separator
                if triples:
                    pairs = zip(ids, values[: row + 1].tolist(), strict=False)
                    file.writelines(f"{start}{other}{separator}{x!r}\n" for other, x in pairs)
                else:
                    file.write(start + separator.join(map(repr, values.tolist())) + "\n")
