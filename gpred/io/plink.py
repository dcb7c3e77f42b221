"""PLINK 1 binary files: .bed with its .bim and .fam. gpred holds calls as a .bed file does."""

import mmap
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from gpred.data import packed
from gpred.data.genotype_matrix import Genotypes, calls_of, marker_table
from gpred.data.ids import as_ids, unique_ids
from gpred.errors import InputError, listing, warn
from gpred.io.atomic import PathLike, atomic
from gpred.io.text import open_binary, whole_text

MAGIC = b"\x6c\x1b"
_FILESETS = {
    ".bed": (".bim", ".fam"),
    ".pgen": (".pvar", ".psam"),
    ".ped": (".map",),
    ".tped": (".tfam",),
}
_MAPPED = 2**24  # Smaller files are read, and so are safe from being overwritten while in use.


def fileset(path: PathLike, kind: str | None = None) -> list[str]:
    """The file of calls and then its companions, which a name of any one or their stem stands for.

    ``kind`` is the ending of the first, if it is known. Any other file stands alone.
    """
    name = os.path.expanduser(path)
    stem, ending = os.path.splitext(re.sub(r"\.(gz|bz2|xz|zip|zst)$", "", name))
    wholes = [name + ending for ending in _FILESETS if os.path.isfile(name + ending)]
    if kind is None and wholes and not os.path.isfile(name):
        return fileset(wholes[0])
    kinds = [main for main, others in _FILESETS.items() if ending in (main, *others)]
    if not (kind := kind or next(iter(kinds), None)):
        return [name]
    main = _existing(stem, kind) if ending in _FILESETS[kind] else name
    others = [_existing(stem, end) for end in _FILESETS[kind]]
    if kind == ".pgen":  # PLINK 2 takes the older companions too.
        older = [stem + end for end in _FILESETS[".bed"]]
        others = [
            b if not os.path.isfile(a) and os.path.isfile(b) else a
            for a, b in zip(others, older, strict=True)
        ]
    return [main, *others]


def _existing(stem: str, ending: str) -> str:
    names = [stem + ending + packing for packing in ("", ".gz", ".zst")]
    return next(filter(os.path.isfile, names), names[0])


def read_bed(path: PathLike) -> Genotypes:
    """The allele in the fifth column of the .bim file (A1) is counted."""
    _, bim, fam = fileset(path, ".bed")
    families, individuals, *_ = read_fields(fam, (6,))
    ids = sample_ids(families, individuals, fam)
    chromosomes, names, *_, places, first, second = read_fields(bim, (6, 5))
    position = positions(places)
    markers = marker_table(
        marker_names(names, chromosomes, position),
        counted=["" if allele in ("0", ".") else allele for allele in first],
        other=["" if allele in ("0", ".") else allele for allele in second],
        chromosome=chromosomes,
        position=position,
    )
    n, m = len(ids), len(markers)
    with open_binary(path) as file:
        start, size = file.read(3), os.fstat(file.fileno()).st_size
        if start == MAGIC + b"\0":
            raise InputError(f"{path} is in PLINK's old layout. Rewrite it with plink --make-bed.")
        if start != MAGIC + b"\1":
            raise InputError(f"{path} is not a PLINK .bed file. Make one with plink --make-bed.")
        if size != (expected := 3 + m * ((n + 3) // 4)):
            raise InputError(
                f"{path} has {size:,} bytes, but {n:,} individuals in its .fam and {m:,} markers "
                f"in its .bim need {expected:,}. One of the three is truncated, or they do not "
                "belong together. Copy or export them again."
            )
        if size < _MAPPED:
            calls = np.frombuffer(file.read(), np.uint8)
        else:
            calls = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)[
                3:
            ]
    calls = calls.reshape(m, -1)
    # A .fam that lost a line or two still fits the size; the unused bits give it away.
    if n % 4 and len(np.unique(calls[:2000, -1] >> 2 * (n % 4))) > 1:
        raise InputError(
            f"{path} has calls for more than the {n:,} individuals of its .fam file, which has "
            "probably lost a line. Export the three files again."
        )
    return Genotypes(ids, markers, calls, format="PLINK .bed files")


def write_bed(genotypes: Genotypes, path: PathLike) -> None:
    """Unknown alleles are written as 0, PLINK's own mark for that."""
    if not calls_of(genotypes).is_packed:
        raise InputError(f"{path}: a .bed file holds only whole diploid calls. Write a .csv file.")
    ids, table = genotypes.ids, genotypes.markers
    if spaced := [name for name in (*ids, *table.index) if len(name.split()) != 1]:
        raise InputError(f"{path}: PLINK allows no spaces in names, as in {listing(spaced)}.")
    columns = [table[name].tolist() for name in ("chromosome", "position", "counted", "other")]
    with (
        atomic(path, "wb") as bed,
        atomic(Path(path).with_suffix(".bim")) as bim,
        atomic(Path(path).with_suffix(".fam")) as fam,
    ):
        fam.writelines(f"{name} {name} 0 0 0 -9\n" for name in ids)
        bim.writelines(
            f"{chromosome or 0}\t{name}\t0\t{position}\t{counted or 0}\t{other or 0}\n"
            for name, chromosome, position, counted, other in zip(
                table.index, *columns, strict=True
            )
        )
        bed.write(MAGIC + b"\1")
        for part in calls_of(genotypes).runs(cells=2**24):
            rows = packed.words(calls_of(genotypes).array[part], len(ids), 0).view(np.uint8)
            bed.write(rows[:, : calls_of(genotypes).array.shape[1]].tobytes())
        for file in (fam, bim, bed):  # A full disk must show before any takes its name.
            file.flush()


def read_fields(path: PathLike, widths: tuple[int, ...]) -> list[list[str]]:
    """The columns of a small headerless file of words, as PLINK and GCTA write them."""
    lines = whole_text(path).decode().split("\n")
    counts = [len(line.split()) for line in lines]
    width = next((count for count in counts if count), 0)
    if not width:
        raise InputError(f"{path} is empty.")
    if width in widths and set(counts) <= {0, width}:
        words = " ".join(lines).split()
        return [words[column::width] for column in range(width)]
    rows = [[cell.strip() for cell in line.split("\t")] for line in lines if line.strip()]
    if {len(row) for row in rows} == {widths[0]}:  # With tabs, names may hold spaces.
        return [list(column) for column in zip(*rows, strict=True)]
    width = width if width in widths else widths[0]
    line = next(i for i, count in enumerate(counts) if count not in (0, width))
    raise InputError(
        f"{path}, line {line + 1:,}: there are {counts[line]} fields where {width} are expected. "
        "The file may be truncated, or a name may hold a space."
    )


def sample_ids(families: Sequence[str], individuals: Sequence[str], where: str) -> pd.Index:
    """The individual IDs; or FID_IID, if only their families tell them apart."""
    ids = as_ids(individuals)
    if not ids.is_unique:
        joined = as_ids([f"{a}_{b}" for a, b in zip(families, individuals, strict=True)])
        # Numbering within families repeats most IDs; one or two repeats are a mistake.
        if joined.is_unique and 2 * ids.duplicated(keep=False).sum() > len(ids) > 4:
            warn(f"{where}: IDs repeat across families, so they are FID_IID, as {joined[0]!r}.")
            return joined
    return unique_ids(ids, where)


def positions(cells: Sequence[str]) -> np.ndarray:
    """Base pairs, and 0 where a cell is not a number."""
    try:
        return np.array(cells, dtype=np.int64)
    except (ValueError, OverflowError):
        number = re.compile(r"\d{1,12}(\.\d*)?([eE]\+?0?\d)?", re.ASCII).fullmatch
        values = [float(cell) if number(cell) else 0.0 for cell in cells]
        return np.minimum(values, 1e18).astype(np.int64)


def marker_names(names: list[str], chromosomes: Sequence[str], places: np.ndarray) -> list[str]:
    """Markers that have no name are called chromosome:position."""
    if "." not in names and "" not in names:
        return names
    rows = zip(names, chromosomes, places.tolist(), strict=True)
    return [f"{where}:{place}" if name in ("", ".") else name for name, where, place in rows]
