"""PLINK's genotypes as text: .raw and .traw dosages, and .ped and .tped alleles."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from gpred.data.allele_pairs import NO_ALLELE, from_allele_pairs
from gpred.data.coding import interpret
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.data.headings import plain
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Calls
from gpred.errors import InputError
from gpred.io.genotype_file import GenotypeFile
from gpred.io.genotype_text import marker_map
from gpred.io.layout import Layout, Line
from gpred.io.not_calls import calls_only
from gpred.io.plink import fileset, marker_names, positions, read_fields, sample_ids
from gpred.io.wide_table import WideTable, read_wide_table

_SAMPLE_COLUMNS = ("fid", "iid", "sid", "pat", "mat", "sex", "phenotype", "pheno1")
_TRAW = ["chr", "snp", "cm", "pos", "counted", "alt"]
_RAW_NAME = re.compile(r"(.+?)(?:_(?:[0.]|([^_(]+))(?:\(/(?:[0.]|(.+))\))?)?")


def read_raw(file: GenotypeFile, layout: Layout, lines: Iterator[Line]) -> Genotypes | None:
    """Columns are marker_allele, where the allele is the counted one, perhaps with (/other)."""
    headings, reading = [plain(name) for name in layout.names[:12]], file.reading
    if headings[:2] not in (["fid", "iid"], ["iid", "pat"], ["iid", "sid"]):
        return None
    leading = next((i for i, h in enumerate(headings) if h not in _SAMPLE_COLUMNS), len(headings))
    wide = read_wide_table(file.path, layout, lines, leading, reading.missing)
    wide = calls_only(wide, False, reading, file.ignore)
    individuals = wide.labels[headings.index("iid")]
    families = wide.labels[0] if headings[0] == "fid" else individuals
    ids = sample_ids(families, individuals, reading.where)
    if "pat" not in headings[:leading]:
        calls = Calls(ids, marker_table(wide.names), wide.cells.T, wide.vocabulary)
        return replace(interpret(calls, reading), format="a table with a row for each individual")
    wide = wide.without([], [at for at, name in enumerate(wide.names) if name.endswith("_HET")])
    parts = [found.groups("") for found in map(_RAW_NAME.fullmatch, wide.names) if found]
    names, counted, other = zip(*parts, strict=True) if parts else ((), (), ())
    markers = marker_table(names, counted=counted, other=other)
    reading = replace(reading, coding="dosage", ploidy=reading.ploidy or 2)
    calls = Calls(ids, markers, wide.cells.T, wide.vocabulary)
    return replace(interpret(calls, reading), format="a PLINK .raw file")


def read_traw(file: GenotypeFile, layout: Layout, lines: Iterator[Line]) -> Genotypes | None:
    """Columns are headed FID_IID."""
    if [plain(name) for name in layout.names[:6]] != _TRAW:
        return None
    wide = read_wide_table(file.path, layout, lines, 6, file.reading.missing)
    wide = calls_only(wide, True, file.reading, file.ignore)
    for column in wide.labels[4:]:
        column[:] = ["" if allele in ("0", ".") else allele for allele in column]
    markers = marker_map(wide, ["chromosome", "name", "", "position", "counted", ""], _TRAW)
    ids = file.ids_among(wide.names, _without_families(wide.names, file.known))
    calls = Calls(unique_ids(ids, file.path), markers, wide.cells, wide.vocabulary)
    reading = replace(file.reading, coding=file.reading.coding or "dosage")
    return replace(interpret(calls, reading), format="a PLINK .traw file")


def _without_families(names: list[str], known: frozenset[str]) -> list[str]:
    """Either part may hold an underscore. The family is often the individual's own ID again."""
    if not all("_" in name for name in names):
        return names
    shortened = []
    for name in names:
        half = name[: len(name) // 2]
        endings = [name[mark.end() :] for mark in re.finditer("_", name)][:20]
        own = half if name == f"{half}_{half}" else endings[0]
        shortened.append(next((each for each in endings if each in known), own))
    return shortened


def read_ped(file: GenotypeFile) -> Genotypes:
    """A row for each individual, with its markers in the .map file."""
    chromosomes, names, *_, places = read_fields(fileset(file.path, ".ped")[1], (4, 3))
    wide = _alleles(file, 6, len(names), "markers of its .map file")
    ids = sample_ids(wide.labels[0], wide.labels[1], file.path)
    calls = Calls(ids, _markers(chromosomes, names, places), wide.cells.T, wide.vocabulary)
    return replace(_genotypes(calls, file), format="PLINK .ped and .map files")


def read_tped(file: GenotypeFile) -> Genotypes:
    """A row for each marker, with its individuals in the .tfam file."""
    families, individuals, *_ = read_fields(tfam := fileset(file.path, ".tped")[1], (6,))
    wide = _alleles(file, 4, len(individuals), "individuals of its .tfam file")
    markers = _markers(wide.labels[0], wide.labels[1], wide.labels[3])
    calls = Calls(sample_ids(families, individuals, tfam), markers, wide.cells, wide.vocabulary)
    return replace(_genotypes(calls, file), format="PLINK .tped and .tfam files")


def _markers(chromosomes: list[str], names: list[str], places: list[str]) -> pd.DataFrame:
    position = positions(places)
    names = marker_names(names, chromosomes, position)
    return marker_table(names, chromosome=chromosomes, position=position)


def _alleles(file: GenotypeFile, leading: int, count: int, what: str) -> WideTable:
    """Two cells for each of ``count`` calls, or one such as AG."""
    lines = (line for line in file.text.lines() if not line[1].startswith(b"#"))
    if (first := next(lines, None)) is None:
        raise InputError(f"{file.path} is empty.")
    cells = len(first[1].split()) - leading
    if cells not in (count, 2 * count):
        raise InputError(
            f"{file.path}, line {first[0]:,}: there are {cells + leading:,} fields, where "
            f"{leading} and two for each of the {count:,} {what} are expected. One of the two is "
            "truncated, or a name holds a space. Export them again."
        )
    layout = Layout(" ", ["allele"] * (leading + cells), first[0])
    return read_wide_table(file.path, layout, chain([first], lines), leading)


def _genotypes(calls: Calls, file: GenotypeFile) -> Genotypes:
    words, cells = calls.vocabulary or [], calls.cells
    if cells.shape == (len(calls.markers), len(calls.ids)):
        for at in [at for at, word in enumerate(words) if len(word) != 2][:1]:
            raise calls.stray(at, repr(words[at]), file.reading, "is not a pair of alleles.")
        first, second = cells, cells.astype(np.min_scalar_type(2 * len(words))) + len(words)
        words = [word[0] for word in words] + [word[1] for word in words]
    elif len(cells) > len(calls.markers):
        first, second = cells[0::2], cells[1::2]
    else:
        first, second = cells[:, 0::2], cells[:, 1::2]
    # TASSEL writes an insertion as + and a deletion as -, and PLINK a spanning deletion as *.
    none = NO_ALLELE - {"*"} - ({"-"} if "+" in words or "0" in words else set())
    if (
        {"0", "1"} <= set(words)
        and len(others := set(words) - {"0", "1"}) < 2
        and not others & {*"234"}
    ):
        none = frozenset(others)  # From --recode 01, which must be given another code for no call.
    calls = Calls(calls.ids, calls.markers, first, words or None)
    return from_allele_pairs(calls, second, file.reading, none)
