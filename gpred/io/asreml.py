"""ASReml's .grm and .giv files: a lower triangle, whose levels are known only by their numbers.

The sparse form has a row, a column and a value on each line. The dense form has the values alone.
"""

import re

import numpy as np

from gpred._resources import require_memory
from gpred.data.headings import plain
from gpred.errors import InputError
from gpred.io.text_file import TextFile
from gpred.linalg.dense import mirror

_NAME = re.compile(r".*\.(giv|grm)(\.\w{2,3})?", re.IGNORECASE)
_NUMBERS = bytes.maketrans(b',;"Dd', b"   ee")  # Fortran writes 1.5D-03.


def is_giv(path: object) -> bool:
    return bool((found := _NAME.fullmatch(str(path))) and found[1].lower() == "giv")


def header(file: TextFile) -> tuple[int, bool]:
    """The line that heads rows, columns and values, or 0; and whether it calls them an inverse."""
    for number, line in file.head[:20]:
        words = re.findall(r'[^\s,;"]+', line[:200].decode(errors="ignore"))
        if len(words := [plain(word) for word in words]) == 3:
            inverse = bool(re.fullmatch("[aghk]?inv(erse)?", words[2]))
            if inverse or (words[0] == "row" and words[1].startswith("col")):
                return number, inverse
    return 0, False


def read_triangle(file: TextFile) -> np.ndarray | None:
    """The whole matrix, or None if the file is in neither form, as when it names its levels."""
    headed = header(file)[0]
    if not (headed or _NAME.fullmatch(str(file.path))):
        return None
    parts, widths, size = [np.empty(0)], set[int](), 0
    cells: list[bytes] = []
    for _, line in file.lines(headed):
        own = line.partition(b"!")[0].partition(b"#")[0].translate(_NUMBERS).split()
        if not own or (not (widths or headed) and own[0][:1].isalpha()):  # Qualifiers, or a header.
            continue
        own = own[1:] if headed and len(own) == 4 else own  # R numbers the lines.
        if not widths and len(own) not in (1, 3):
            return None
        widths.add(len(own))
        cells += own
        if len(cells) > 2**18:
            if (numbers := _numbers(cells)) is None:
                return None
            parts, cells, size = [*parts, numbers], [], size + numbers.nbytes
            require_memory(4.0 * size, f"Reading {file.path}", "Use fewer levels, or a pedigree.")
    if (numbers := _numbers(cells)) is None or not widths:
        return None
    numbers = np.concatenate([*parts, numbers])
    if widths == {3}:
        return _sparse(numbers.reshape(-1, 3), file)
    return _dense(numbers, file) if 1 in widths else None


def _numbers(cells: list[bytes]) -> np.ndarray | None:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return None


def _sparse(triples: np.ndarray, file: TextFile) -> np.ndarray | None:
    levels = np.unique(triples[:, :2])
    if not np.array_equal(levels, np.arange(1, len(levels) + 1)):
        return None
    n, (i, j) = len(levels), triples[:, :2].T.astype(np.int64) - 1
    if len(absent := np.setdiff1d(np.arange(n), i[i == j])):
        raise InputError(
            f"{file.path} has no diagonal value for row {absent[0] + 1:,}. It may be truncated; "
            "copy or export it again."
        )
    require_memory(24.0 * n * n, f"Reading {file.path}", "Use fewer levels, or a pedigree.")
    values, lower = np.zeros((n, n)), (np.maximum(i, j), np.minimum(i, j))
    values[lower] = triples[:, 2]
    for at in np.flatnonzero(values[lower] != triples[:, 2])[:1]:
        raise InputError(
            f"{file.path} has no single value for row {i[at] + 1:,}, column {j[at] + 1:,}. "
            "Keep one."
        )
    return mirror(values)


def _dense(numbers: np.ndarray, file: TextFile) -> np.ndarray:
    n = int((2 * len(numbers)) ** 0.5)
    if n * (n + 1) != 2 * len(numbers):
        raise InputError(
            f"{file.path} has {len(numbers):,} values, which make no lower triangle. It may be "
            "truncated; copy or export it again."
        )
    require_memory(24.0 * n * n, f"Reading {file.path}", "Use fewer levels, or a pedigree.")
    values = np.empty((n, n))
    values[np.tri(n, dtype=bool)] = numbers
    return mirror(values)
