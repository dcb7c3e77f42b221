"""Kernels as text: a labelled square or triangle, or ID-ID-value triples."""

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
from gpred.io.layout import Layout, Line, label, open_table, split
from gpred.io.table import read_table, separator_for, spell_text
from gpred.io.wide_table import read_wide_table
from gpred.kernels.base import Kernel
from gpred.kernels.matrix import align_columns
from gpred.linalg.dense import chunks


def read_text_kernel(
    path: PathLike, ids: pd.Index | None, sheet: str | int | None, encoding: str | None
) -> tuple[pd.Index, np.ndarray]:
    """``ids`` name the rows of a matrix that has no labels at all."""
    layout, lines = open_table(path, header=ids is None, sheet=sheet, encoding=encoding)
    if ids is not None:
        if len(layout.names) != len(ids):
            raise InputError(
                f"{path} has {len(layout.names):,} columns for {len(ids):,} IDs. With IDs given "
                "apart, it must be a square of numbers without labels."
            )
        return ids, _square(path, Layout(layout.separator, list(ids), 1), lines, 0)[1]
    head = list(islice(lines, 4))
    names, rows = layout.names, [split(line, layout.separator) or [""] for _, line in head]
    if len(names) == 3 and not (len(rows) in (2, 3) and _is_small_square(names, rows)):
        return _triples(path, names, sheet, encoding)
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
    if len(values) != len(columns):
        raise InputError(
            f"{path} has {len(values):,} rows and {len(columns):,} columns of values, so it is not "
            "a kernel. It may be truncated; if it holds genotypes, make a kernel of them."
        )
    ids = unique_ids(wide.labels[0], str(path)) if leading else columns
    values = align_columns(ids, columns, values, str(path))
    return ids, np.where(gaps, values.T, values) if (gaps := np.isnan(values)).any() else values


def _triples(
    path: PathLike, names: list[str], sheet: str | int | None, encoding: str | None
) -> tuple[pd.Index, np.ndarray]:
    header = as_number(names[2]) is None and names[2] not in MISSING_NUMBER
    first, second, value = names if header else (0, 1, 2)
    labels = [first or "id", second or "column2"] if header else [first, second]
    table = read_table(
        path, header=header, text=labels, numeric=[value], sheet=sheet, encoding=encoding
    )
    if table.empty or table.isna().any(axis=None):
        raise InputError(f"{path}: every row needs two IDs and a value, and some have less.")
    codes, labels = pd.factorize(np.concatenate([table[label].to_numpy() for label in labels]))
    ids, (i, j), n = pd.Index(labels, dtype=object), codes.reshape(2, -1), len(labels)
    require_memory(24.0 * n * n, f"Reading {path}", "Use fewer levels, or a pedigree.")
    values, given = np.full((n, n), np.nan), table[value].to_numpy(float)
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
    if zeros := int(np.isnan(values).sum()) // 2:
        warn(
            f"{path} lists no value for {zeros:,} pairs, which were taken as 0. If it is an "
            "inverse, invert it first."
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
