"""HapMap files: eleven columns about a marker, and then its calls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpred.data.cells import MISSING_NUMBER, as_number
from gpred.data.coding import interpret
from gpred.data.genotype_matrix import Genotypes
from gpred.data.headings import plain
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Calls
from gpred.io.genotype_file import GenotypeFile
from gpred.io.genotype_text import marker_map
from gpred.io.layout import Layout, Line
from gpred.io.not_calls import calls_only
from gpred.io.wide_table import WideTable, read_wide_table


def read_hapmap(file: GenotypeFile, layout: Layout, lines: Iterator[Line]) -> Genotypes | None:
    headings, reading = [plain(name) for name in layout.names[:12]], file.reading
    if len(headings) < 12 or headings[1:3] not in (["alleles", "chrom"], ["allele", "chrom"]):
        return None
    wide = read_wide_table(file.path, layout, lines, 11, reading.missing)
    words = wide.vocabulary
    if words and not all(as_number(word) is not None or word in MISSING_NUMBER for word in words):
        wide = _with_indels(wide, words)
    wide = calls_only(wide, True, reading, file.ignore)
    table = marker_map(wide, ["name", "", "chromosome", "position", *[""] * 7], [])
    calls = Calls(unique_ids(wide.names, reading.where), table, wide.cells, wide.vocabulary)
    return replace(interpret(calls, reading), format="a HapMap file")


def _with_indels(wide: WideTable, words: list[str]) -> WideTable:
    """Where a site's alleles name a gap, a dash is that allele and 0 the heterozygote.

    Elsewhere both are no call. The alleles + and - are renamed I and D.
    """
    spelled = {word: at for at, word in enumerate(words)}
    cells = wide.cells
    for row, text in enumerate(wide.labels[1]):
        alleles = text.replace("+", "I").replace("-", "D").split("/")
        if ("+" not in text and "-" not in text) or not {*"ACGTID"}.issuperset(alleles):
            continue
        if "+" not in text and len(set(alleles)) == 1:  # Some write -/- for unknown alleles.
            continue
        both = "".join(alleles) if len(alleles) == 2 else "ID"
        used, codes = np.unique(cells[row], return_inverse=True)
        own = [words[at].replace("+", "I").replace("-", "D") for at in used.tolist()]
        own = [both if word == "0" else word for word in own]
        for word in own:
            if word not in spelled:
                spelled[word] = len(words)
                words.append(word)
        cells = cells.astype(
            np.promote_types(cells.dtype, np.min_scalar_type(len(words))), copy=False
        )
        cells[row] = np.array([spelled[word] for word in own])[codes]
    return replace(wide, cells=cells)
