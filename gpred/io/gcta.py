"""GCTA's binary kernels: .grm.id (FID, IID) and .grm.bin (float32, the lower triangle by rows)."""

import os

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.errors import InputError, listing
from gpred.io.atomic import atomic
from gpred.io.plink import read_fields, sample_ids
from gpred.io.text import open_binary
from gpred.kernels.base import Kernel
from gpred.linalg.dense import chunks, mirror


def read_ids(path: str) -> pd.Index:
    columns = read_fields(path, (2, 1))
    if columns[0][0] in ("#FID", "#IID"):  # PLINK 2 may write a header.
        columns = [column[1:] for column in columns]
    return sample_ids(columns[0], columns[-1], path)


def read_gcta(stem: str) -> tuple[pd.Index, np.ndarray]:
    ids, path = read_ids(stem + ".grm.id"), stem + ".grm.bin"
    n = len(ids)
    with open_binary(path) as file:
        if (size := os.fstat(file.fileno()).st_size) != (expected := 2 * n * (n + 1)):
            raise InputError(
                f"{path} has {size:,} bytes, but the {n:,} IDs of {stem}.grm.id need {expected:,}. "
                "One of the two is truncated, or they do not belong together."
            )
        require_memory(16.0 * n * n, f"Reading {path}", "Use fewer individuals.")
        values = np.empty((n, n))
        with np.errstate(invalid="ignore"):
            for row in range(n):
                values[row, : row + 1] = np.frombuffer(file.read(4 * (row + 1)), "<f4")
            return ids, mirror(values)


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
