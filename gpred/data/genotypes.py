"""Genotypes from what is already in memory: DataFrames, arrays and scikit-allel arrays."""

import os
from dataclasses import replace
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.data.allele_pairs import paired_calls
from gpred.data.call_store import smallest_store, stack
from gpred.data.cells import MissingCodes, as_number
from gpred.data.coding import interpret
from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.frames import as_frame
from gpred.data.genotype_matrix import Genotypes, Labels, marker_table
from gpred.data.genotype_matrix import join as join
from gpred.data.headings import names_individuals
from gpred.data.id_damage import check_ids
from gpred.data.ids import as_id, as_ids, unique_ids
from gpred.data.letters import is_letter_call, is_no_call
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import InputError, advising, options_of, warn

GenotypesLike: TypeAlias = Genotypes | pd.DataFrame | ArrayLike


class HasGenotypes(Protocol):
    @property
    def genotypes(self) -> Genotypes: ...


def as_genotypes(
    value: GenotypesLike,
    ids: Labels | None = None,
    markers: Labels | None = None,
    *,
    coding: str | None = None,
    ploidy: int | None = None,
    missing: MissingCodes = (),
    like: Genotypes | HasGenotypes | None = None,
) -> Genotypes:
    """Make genotypes from a table or array that is already in memory.

    Parameters
    ----------
    value : pandas.DataFrame, array or Genotypes
        Calls with a row for each individual and a column for each marker, or a scikit-allel
        genotype array. Genotypes are returned as they are.
    ids : list, optional
        The individuals' IDs. By default they are a DataFrame's index, or 0, 1, 2, …
    markers : list, optional
        The marker names. By default they are a DataFrame's columns, or 0, 1, 2, …
    coding : {"dosage", "centred", "binary", "letters"}, optional
        How calls are written: from 0 to the ploidy, as -1/0/1, as 0/1 for the two homozygotes,
        or as allele letters. By default it is found from the calls.
    ploidy : int, optional
        The number of chromosome sets. By default it is 2, unless the calls show another.
    missing : str, number or list of them, optional
        Codes for no call, such as -1 or 9, beside NA, NaN and a blank.
    like : Genotypes or Kernel, optional
        The training genotypes or their kernel, whose coding and ploidy settle what a few new
        lines leave open.

    Returns
    -------
    Genotypes
        The calls as dosages. Its ``description`` says what was understood.

    Examples
    --------
    >>> import gpred
    >>> gpred.as_genotypes([["AA", "CT"], ["AG", "TT"]], ["A", "B"], ["m1", "m2"]).to_frame()
    marker   m1   m2
    A       0.0  1.0
    B       1.0  2.0
    """
    if isinstance(value, Genotypes):
        if ploidy not in (None, value.ploidy) or coding not in (None, value.coding):
            raise InputError(
                f"These genotypes were read with ploidy {value.ploidy} and coding "
                f"{value.coding!r}. Give ploidy= and coding= to read_genotypes instead."
            )
        return value
    reading = Reading.of("genotypes", coding, ploidy, missing, like)
    with advising(options_of("as_genotypes")):  # Most callers pass none of them on.
        return _from_array(value, ids, markers, reading)


def _from_array(
    value: pd.DataFrame | ArrayLike, ids: Labels | None, markers: Labels | None, reading: Reading
) -> Genotypes:
    if isinstance(value, str | os.PathLike):
        raise InputError(f"Expected genotypes, not a path. Use read_genotypes({str(value)!r}).")
    if isinstance(value := as_frame(value), pd.DataFrame):
        value = _indexed(value)
        ids = value.index if ids is None else ids
        markers = value.columns if markers is None else markers
        plain = all(isinstance(dtype, np.dtype) for dtype in set(value.dtypes))
        if not plain and all(dtype.kind in "biuf" for dtype in set(value.dtypes)):
            value = value.to_numpy(float, na_value=np.nan)
    array = _as_array(value)
    if array.ndim not in (2, 3) or (array.ndim == 3 and array.dtype.kind not in "iu"):
        raise InputError(
            "Genotypes must be a matrix of individuals by markers, or a scikit-allel array of "
            f"markers by individuals by alleles, not {type(value).__name__} of shape {array.shape}."
        )
    cells = array.T if array.ndim == 2 else array
    m, n = cells.shape[:2]
    index = unique_ids(range(n) if ids is None else ids, reading.where)
    check_ids(index, reading.where)
    table = marker_table(range(m) if markers is None else markers)
    if (len(index), len(table)) != (n, m):
        raise InputError(
            f"There are {len(index):,} IDs and {len(table):,} marker names for {n:,} individuals "
            f"at {m:,} markers."
        )
    if n == m > 1 and set(index) == set(table.index) and not "".join(index).isdecimal():
        raise InputError(
            "This table has the same labels on its rows and columns, so it holds no genotypes. If "
            "it is a relationship matrix, pass it through as_kernel."
        )
    if array.ndim == 3 and array.size:
        check_spelled_ploidy({array.shape[2]}, reading)
        return _from_alleles(array, index, table)
    if cells.dtype.kind in "biuf":
        return interpret(Calls(index, table, cells), reading)
    codes, words = pd.factorize(cells.ravel())
    vocabulary = [*map(as_id, words), "NA"]
    codes = (codes % len(vocabulary)).astype(np.min_scalar_type(len(vocabulary)))
    calls = Calls(index, table, codes.reshape(cells.shape), vocabulary)
    return paired_calls(calls, reading, stated=False) or interpret(calls, reading)


def _indexed(frame: pd.DataFrame) -> pd.DataFrame:
    """A table as ``read_table`` gives it has its IDs in the first column, not in its index."""
    unnamed = frame.index.name is None and frame.index.dtype.kind == "i"
    if not unnamed or frame.shape[1] < 2:
        return frame
    first = frame.iloc[:100, 0]
    names = first.dtype.kind == "O" and first.is_unique and not first.hasnans
    names = names and 2 * sum(map(_is_call, as_ids(first))) < len(first)
    if names or names_individuals(str(frame.columns[0])):
        return frame.set_index(frame.columns[0])
    return frame


def _is_call(word: str) -> bool:
    return as_number(word) is not None or is_letter_call(word) or is_no_call(word)


def _as_array(value: pd.DataFrame | ArrayLike) -> np.ndarray:
    if hasattr(value, "toarray"):
        return value.toarray()
    mask = getattr(value, "mask", None) if type(value).__module__.startswith("allel") else None
    if mask is not None:
        return np.where(np.asarray(mask)[:, :, None], -1, np.asarray(value))
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float if value.dtype.kind in "biuf" else object), np.nan)
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError("The rows of the genotypes differ in length.") from None


def _from_alleles(alleles: np.ndarray, ids: pd.Index, markers: pd.DataFrame) -> Genotypes:
    """Allele 1 is counted, and -1 is no call. As in a VCF, multi-allelic sites are skipped."""
    keep, ploidy = alleles.max(axis=(1, 2)) <= 1, alleles.shape[2]
    blocks, size = [], max(2**19 // len(ids), 1)
    for start in range(0, len(alleles), size):
        part = alleles[start : start + size][keep[start : start + size]]
        dosages = np.where((part < 0).any(axis=2), -1, part.sum(axis=2))
        blocks.append(smallest_store(dosages.astype(np.int8), ploidy))
    genotypes = Genotypes(
        ids, markers[keep], stack(blocks, len(ids)), ploidy, "an array of alleles"
    )
    if keep.all():
        return genotypes
    warn(f"{(~keep).sum():,} markers have more than two alleles and were skipped.")
    return replace(genotypes, skipped={"with more than two alleles": int((~keep).sum())})
