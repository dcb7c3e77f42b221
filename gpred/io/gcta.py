"""Kernels as GCTA and PLINK write them: the values in one file, and their IDs in another."""

import os
import re

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.errors import InputError, listing
from gpred.io.atomic import atomic
from gpred.io.plink import read_fields, sample_ids
from gpred.io.text import open_binary, text_blocks
from gpred.kernels.base import Kernel
from gpred.linalg.dense import chunks, mirror


def read_ids(path: str) -> pd.Index:
    columns = read_fields(path, (2, 1))
    if columns[0][0] in ("#FID", "#IID"):  # PLINK 2 may write a header.
        columns = [column[1:] for column in columns]
    return sample_ids(columns[0], columns[-1], path)


def find(name: str) -> tuple[str, str] | None:
    """The files of values and of IDs that a name, or their common stem, stands for."""
    stem = re.sub(r"\.grm(\.id|\.N\.bin)$", "", name)
    if stem != name or not os.path.isfile(name):
        options = (stem + ending for ending in (".grm.bin", ".bin", ".grm.gz", ".grm"))
        name = next(filter(os.path.isfile, options), name)
    if not (match := re.fullmatch(r"(.*\.(?:grm|rel))(\.bin|\.gz)?", name)):
        return None
    ids = match[1] + ".id"
    return (name, ids) if match[2] == ".bin" or os.path.isfile(ids) else None


def read_gcta(path: str, id_path: str) -> tuple[pd.Index, np.ndarray]:
    """.grm.bin or .rel.bin, the triangle or square of a .rel, or the list of pairs of a .grm."""
    n = len(ids := read_ids(id_path))
    require_memory(24.0 * n * n, f"Reading {path}", "Use fewer individuals.")
    triangle = n * (n + 1) // 2
    if path.endswith(".bin"):
        with open_binary(path) as file:
            size = os.fstat(file.fileno()).st_size
            doubles = path.endswith(".rel.bin") and size in (8 * n * n, 8 * triangle)
            numbers = np.fromfile(
                file, "<f8" if doubles else "<f4", min(size // (8 if doubles else 4), n * n + 1)
            )
        sizes = [triangle, n * n][: 1 + path.endswith(".rel.bin")] if size % 4 == 0 else []
    else:
        try:
            numbers = _text_numbers(path, 4 * triangle)
        except ValueError as error:
            raise InputError(f"{path} must hold only numbers: {error}.") from None
        sizes = [triangle, n * n]
        if ".grm" in os.path.basename(path)[-7:]:  # Row, column, markers, value.
            rows = np.repeat(np.arange(1, n + 1), np.arange(1, n + 1))
            sizes = [triangle] if np.array_equal(numbers[::4], rows) else []
            numbers = numbers[3::4]
    if len(numbers) not in sizes:
        raise InputError(
            f"{path} does not hold the {triangle:,} values that the {n:,} IDs of {id_path} need. "
            "One of the two is truncated, or they do not belong together."
        )
    values = np.empty((n, n))
    with np.errstate(invalid="ignore"):
        if len(numbers) == triangle:
            values[np.tri(n, dtype=bool)] = numbers
            return ids, mirror(values)
        values[:] = numbers.reshape(n, n)
    return ids, values if np.triu(values, 1).any() else mirror(values)


def _text_numbers(path: str, most: int) -> np.ndarray:
    """The numbers of a file, which is left as soon as it has given more than ``most``."""
    parts, count = [np.empty(0)], 0
    for text in text_blocks(path):
        parts.append(np.array(text.split(None, most + 1)[: most + 1], float))
        if (count := count + len(parts[-1])) > most:
            break
    return np.concatenate(parts)


def write_gcta(kernel: Kernel, stem: str) -> None:
    if spaced := [name for name in kernel.ids if len(name.split()) != 1]:
        raise InputError(f"{stem}.grm.id: GCTA allows no spaces in IDs, as in {listing(spaced)}.")
    n = len(kernel)
    with atomic(stem + ".grm.bin", "wb") as values, atomic(stem + ".grm.id") as ids:
        for part in chunks(n, 2**22 // n):
            rows, columns = np.arange(part.start, part.stop), np.arange(part.stop)
            lower = kernel.block(rows, columns)[columns <= rows[:, None]]
            values.write(lower.astype("<f4").tobytes())
        ids.writelines(f"{name}\t{name}\n" for name in kernel.ids)
        values.flush()
