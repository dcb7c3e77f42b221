"""Reading and writing kernels: which format a file is in."""

import os
from typing import Any

import pandas as pd

from gpred.data.ids import unique_ids
from gpred.errors import InputError, check_choice
from gpred.io import gcta, limits
from gpred.io.atomic import PathLike
from gpred.io.container import is_container, read_container, unpacking, write_container
from gpred.io.kernel_store import VERSION, pack_kernel, unpack_kernel
from gpred.io.kernel_text import read_text_kernel, write_text_kernel
from gpred.io.workbook import refuse_workbook
from gpred.kernels import matrix
from gpred.kernels.base import Kernel

_FORMATS = ("gpred", "square", "triples", "gcta")


@limits.reader
def read_kernel(
    path: PathLike,
    *,
    ids: Any = None,
    bend: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Kernel:
    """Read a labelled matrix, ID-ID-value triples, GCTA's or PLINK's files, or a stored kernel.

    ``ids`` names the rows of a matrix without labels. With ``bend``, negative eigenvalues are
    raised to zero rather than refused.
    """
    name = os.path.expanduser(path) if isinstance(path, str | os.PathLike) else ""
    if pair := gcta.find(name):
        labels, values = gcta.read_gcta(*pair)
    elif is_container(path) or name.endswith(".gpred"):
        _, meta, arrays = read_container(path, "kernel", VERSION)
        with unpacking(path):
            kernel = unpack_kernel(meta, arrays)
        return matrix.bend(kernel) if bend else kernel
    else:
        ids = None if ids is None else unique_ids(ids, "ids")
        labels, values = read_text_kernel(path, ids, sheet=sheet, encoding=encoding)
    if bend:
        values = matrix.symmetric(labels, values, name, force=True)
        return matrix.bend(pd.DataFrame(values, labels, labels, copy=False))
    return matrix.checked(labels, values, name)


def write_kernel(kernel: Any, path: PathLike, format: str | None = None) -> None:
    """Write a kernel as "square" or "triples" text, as "gcta" binary files, or as "gpred".

    By default .csv, .tsv and .txt (each perhaps .gz) are square and .grm.bin is GCTA's. Any other
    name gets gpred's own format, which alone keeps the markers or pedigree behind a kernel.
    """
    kernel, name = matrix.as_kernel(kernel), os.fspath(path)
    if format is None:
        refuse_workbook(path)
        text = name.lower().endswith((".csv", ".tsv", ".txt", ".gz"))
        format = "square" if text else "gcta" if name.endswith(".grm.bin") else "gpred"
    check_choice("format", format, _FORMATS, InputError)
    if format == "gpred":
        write_container(path, "kernel", VERSION, *pack_kernel(kernel))
    elif format == "gcta":
        gcta.write_gcta(kernel, name.removesuffix(".grm.bin"))
    else:
        write_text_kernel(kernel, path, format == "triples")
