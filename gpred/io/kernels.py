"""Reading and writing kernels: which format a file is in."""

import os
from collections.abc import Iterable

import pandas as pd
from numpy.typing import ArrayLike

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
    ids: Iterable[object] | None = None,
    bend: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Kernel:
    r"""Read a kernel, which is a matrix of relationships among named levels.

    Parameters
    ----------
    path : path
        A labelled matrix, rows of ID, ID and value, GCTA's or PLINK's files, or a stored kernel.
    ids : list, optional
        The names of the rows of a matrix that has no labels.
    bend : bool, default False
        Raise negative eigenvalues to zero, rather than refuse the matrix.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. By default, the first with a table.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    Kernel
        The kernel, with its IDs.

    Examples
    --------
    >>> import gpred
    >>> from pathlib import Path
    >>> _ = Path("kinship.csv").write_text("id,A,B\nA,1,0.5\nB,0.5,1\n")
    >>> gpred.read_kernel("kinship.csv").to_frame()
         A    B
    A  1.0  0.5
    B  0.5  1.0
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


def write_kernel(
    kernel: Kernel | pd.DataFrame | ArrayLike, path: PathLike, format: str | None = None
) -> None:
    """Write a kernel as text, as GCTA's binary files, or in gpred's own format.

    Parameters
    ----------
    kernel : Kernel, pandas.DataFrame or array
        Anything that ``as_kernel`` takes.
    path : path
        The file to write.
    format : {"square", "triples", "gcta", "gpred"}, optional
        By default .csv, .tsv and .txt (each perhaps .gz) are square, and .grm.bin is GCTA's. Any
        other name gets gpred's format, which alone keeps the markers or pedigree behind a kernel.

    Examples
    --------
    >>> import gpred
    >>> gpred.write_kernel([[1, 0.5], [0.5, 1]], "kinship.grm.bin")
    >>> gpred.read_kernel("kinship.grm.bin").ids.tolist()
    ['0', '1']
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
