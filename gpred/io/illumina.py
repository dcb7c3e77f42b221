"""Illumina's Final Reports: [Header], then [Data] with a row for each call or for each marker."""

import re
from collections.abc import Iterator
from dataclasses import replace

from gpred.data.coding import interpret
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.data.headings import plain
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Calls
from gpred.errors import InputError, warn
from gpred.io.genotype_file import GenotypeFile
from gpred.io.genotype_text import table_calls
from gpred.io.layout import Layout, Line
from gpred.io.long_calls import read_long
from gpred.io.not_calls import calls_only
from gpred.io.text_file import first_cell
from gpred.io.wide_table import chosen_columns, read_wide_table

_COUNT = re.compile(rb'"?Num (SNPs|Samples)\W+(\d{1,12})\W*')


def read_illumina(file: GenotypeFile) -> Genotypes | None:
    head = file.text.head
    if not any(first_cell(line) in ("[Header]", "[Data]") for _, line in head[:10]):
        return None
    start = next((number for number, line in head if first_cell(line) == "[Data]"), None)
    if start is None:
        raise InputError(
            f"{file.path} starts as an Illumina Final Report, but has no line [Data]. If it is a "
            "sample sheet or is truncated, export the Final Report again."
        )
    layout, lines = file.text.table_at(start + 1)
    if genotypes := read_long(file, layout, lines):
        kind = genotypes.format[genotypes.format.index("(") :]
    elif any(plain(name) in ("sampleid", "samplename", "sampleindex") for name in layout.names):
        raise InputError(
            f"{file.path} is an Illumina Final Report without all the columns that give a call. "
            "Export it with SNP Name, Sample ID, Allele1 - Top and Allele2 - Top."
        )
    else:
        wide = read_wide_table(file.path, layout, lines, 1, file.reading.missing)
        # A call may be followed by its score, as in AB|0.93.
        words = wide.vocabulary and [re.sub(r"\|([\d.,]+|NaN)$", "", w) for w in wide.vocabulary]
        wide = calls_only(replace(wide, vocabulary=words), True, file.reading, file.ignore)
        ids, markers = unique_ids(wide.names, file.path), marker_table(wide.labels[0])
        calls = Calls(ids, markers, wide.cells, words)
        genotypes, kind = interpret(calls, file.reading), "(a matrix)"
    found = {
        b"Samples": len(genotypes),
        b"SNPs": genotypes.shape[1] + sum(genotypes.skipped.values()),
    }
    for stated in filter(None, (_COUNT.fullmatch(line) for number, line in head if number < start)):
        if found[stated[1]] < int(stated[2]):
            warn(
                f"{file.path} has {found[stated[1]]:,} of the {int(stated[2]):,} "
                f"{stated[1].decode()} that its [Header] counts. If it is truncated, copy it again."
            )
    return replace(genotypes, format=f"an Illumina Final Report {kind}")


def read_full_data(file: GenotypeFile, layout: Layout, lines: Iterator[Line]) -> Genotypes | None:
    """GenomeStudio's Full Data Table has several columns a sample, such as its GType and Score."""
    names = layout.names
    for ending in (".Top Alleles", ".GType") if "Name" in names else ():
        if samples := [at for at, name in enumerate(names) if name.endswith(ending)]:
            about = [name for name in ("Name", "Chr", "Position") if name in names]
            layout, lines = chosen_columns(
                file.path, layout, lines, [*map(names.index, about), *samples]
            )
            ids = [names[at].removesuffix(ending) for at in samples]
            layout = replace(layout, names=["marker", *about[1:], *ids])
            calls, _ = table_calls(replace(file, markers_in="rows"), layout, lines)
            return replace(interpret(calls, file.reading), format="Illumina's Full Data Table")
    return None
