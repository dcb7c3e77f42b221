"""R/qtl's crosses: phenotypes and then markers, with each marker's chromosome under its name."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise, takewhile

import numpy as np
import pandas as pd

from gpred.data.cells import as_number
from gpred.data.coding import interpret
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.data.headings import names_individuals
from gpred.data.ids import unique_ids
from gpred.data.letters import is_no_call, strains_as_letters
from gpred.data.raw_calls import Calls
from gpred.errors import warn
from gpred.io.genotype_file import GenotypeFile
from gpred.io.layout import Layout, Line, label, split
from gpred.io.wide_table import read_wide_table

_CHROMOSOME = re.compile(
    r"[a-z]{0,12}[\W_]?\d{1,6}[a-z]?(\.\d+)?|(chr|lg|c)?[\W_]?([xyzw]|un|[ivx]+)", re.IGNORECASE
)
_NUMBERED = {"1": "A", "2": "H", "3": "B", "4": "D", "5": "C"}


def read_rqtl(file: GenotypeFile) -> Genotypes | None:
    """The layouts that read.cross calls csv and csvs, and their rotated forms csvr and csvsr."""
    head = [line for line in file.text.head if not line[1].startswith(b"#")]
    if len(head) < 3 or not re.search(
        rb"^(\"\")?[,;\t]|[,;\t](\"\")?[,;\t]", head[0][1][:200] + b"\n" + head[1][1][:200], re.M
    ):
        return None
    layout, lines = file.text.table_at(head[0][0])
    if layout.separator == " " or not layout.names[0]:
        return None
    rows = [split(line, layout.separator) for _, line in head[1:3]]
    calls = _in_columns(file, layout, lines, rows) or _in_rows(file, layout)
    if calls is None:
        return None
    if calls.vocabulary is not None and file.reading.coding in (None, "letters"):
        calls.vocabulary = _as_letters(calls)
    return replace(interpret(calls, file.reading), format="an R/qtl cross")


def _in_columns(
    file: GenotypeFile, layout: Layout, lines: Iterator[Line], rows: list[list[str]]
) -> Calls | None:
    traits = len(list(takewhile("".__eq__, rows[0])))
    chromosomes = rows[0][traits:]
    if not traits or len(rows[0]) != len(layout.names) or not _are_chromosomes(chromosomes):
        return None
    mapped = not any(rows[1][:traits]) and all(as_number(c) is not None for c in rows[1][traits:])
    wide = read_wide_table(file.path, layout, islice(lines, 1 + mapped, None), traits)
    ids = _ids(dict(zip(layout.names, wide.labels, strict=False)), len(wide.cells), file.path)
    return Calls(
        ids, marker_table(wide.names, chromosome=chromosomes), wide.cells.T, wide.vocabulary
    )


def _in_rows(file: GenotypeFile, layout: Layout) -> Calls | None:
    blanks = len(list(takewhile("".__eq__, layout.names[1:4])))
    if (
        blanks not in (1, 2)
        or len(layout.names) < blanks + 3
        or not all(layout.names[blanks + 1 :])
    ):
        return None
    traits, lines = (
        {layout.names[0]: layout.names[blanks + 1 :]},
        file.text.lines(layout.first_row - 1),
    )
    for line in lines:
        cells = split(line[1], layout.separator)
        if len(cells) != len(layout.names):
            raise layout.ragged(file.path, line[0], len(cells))
        if cells[1]:
            break
        traits[cells[0]] = [label(cell) for cell in cells[blanks + 1 :]]
    else:
        return None
    if not _are_chromosomes(cells[1:2]):
        return None
    wide = read_wide_table(file.path, layout, chain([line], lines), blanks + 1)
    markers = marker_table(wide.labels[0], chromosome=wide.labels[1])
    return Calls(_ids(traits, len(wide.names), file.path), markers, wide.cells, wide.vocabulary)


def _are_chromosomes(cells: list[str]) -> bool:
    """Those of one chromosome are side by side, as no row of calls is for long."""
    runs = 1 + sum(a != b for a, b in pairwise(cells))
    return bool(cells) and all(map(_CHROMOSOME.fullmatch, set(cells))) and runs == len(set(cells))


def _ids(traits: dict[str, list[str]], count: int, path: str) -> pd.Index:
    names = [name for name in traits if names_individuals(name)]
    if (
        not names
        and len(traits) == 1
        and not any("." in cell for cell in next(iter(traits.values())))
    ):
        names = list(traits)
    if names:
        return unique_ids(traits[names[0]], path)
    warn(
        f"{path} is an R/qtl cross with no phenotype named id, so its individuals are numbered "
        "from 1 in the file's order. Add that phenotype to name them."
    )
    return unique_ids(range(1, count + 1), path)


def _as_letters(calls: Calls) -> list[str]:
    """A cross may number its genotypes from 1, or spell them with its two strains' initials."""
    words = calls.vocabulary or []
    seen = {words[at] for at in np.flatnonzero(calls.counts()) if not is_no_call(words[at])}
    if seen <= _NUMBERED.keys():
        return [_NUMBERED.get(word, word) for word in words]
    return strains_as_letters(words, seen)
