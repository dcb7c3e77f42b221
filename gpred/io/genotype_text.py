"""Genotypes in a table, either way round. PLINK's .raw and HapMap are such tables."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from gpred.data.cells import MISSING_NUMBER, as_number
from gpred.data.coding import interpret
from gpred.data.genotype_matrix import Genotypes, calls_of, marker_table
from gpred.data.headings import label_kind, map_role, names_individuals, plain
from gpred.data.ids import as_ids, unique_ids
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import InputError, listing, warn
from gpred.io.atomic import PathLike, atomic
from gpred.io.layout import Layout, Line, split
from gpred.io.plink import marker_names, positions, sample_ids
from gpred.io.table import separator_for, spell_text
from gpred.io.wide_table import WideTable, read_wide_table

_PLINK_COLUMNS = ("fid", "iid", "sid", "pat", "mat", "sex", "phenotype", "pheno1")
_NOT_MARKERS = ("sex", "family", "fid", "group", "pop", "population", "generation", "phenotype")
_CALL = re.compile(r"-?[0-2](\.\d+)?|[ACGT]{1,6}|[ACGT][/|][ACGT]")


def read_delimited(
    path: PathLike,
    layout: Layout,
    lines: Iterator[Line],
    reading: Reading,
    markers_in: str | None,
    known: Iterable[object] | None,
) -> Genotypes:
    names = layout.names
    headings = [plain(name) for name in names[:12]]
    if headings[:2] == ["fid", "iid"] or headings[:2] in (["iid", "pat"], ["iid", "sid"]):
        leading = next(
            (i for i, h in enumerate(headings) if h not in _PLINK_COLUMNS), len(headings)
        )
        wide = read_wide_table(path, layout, lines, leading, reading.missing)
        return _from_raw(wide, headings[:leading], reading)
    rest = names[1:200]
    if len(set(rest)) < len(rest) and all(_CALL.fullmatch(n) or n in MISSING_NUMBER for n in rest):
        raise InputError(
            f"{path} has no header: its first line holds calls. Add a line of marker names, and "
            "put the IDs in the first column."
        )
    if len(names) > 11 and headings[1:3] in (["alleles", "chrom"], ["allele", "chrom"]):
        wide = read_wide_table(path, layout, lines, 11, reading.missing)
        return _from_hapmap(wide, reading)
    # R and pandas write their row numbers before the real first column.
    numbered = len(names) > 2 and not names[0]
    numbered = numbered and (names_individuals(names[1]) or map_role(names[1]) == "name")
    names, headings = names[numbered:], headings[numbered:]
    first = list(islice(lines, 1))
    lines = chain(first, lines)
    cells = split(first[0][1], layout.separator)[numbered:] if first else []
    roles = _map_roles(names, cells)[: 1 if markers_in == "columns" else None]
    wide = read_wide_table(path, layout, lines, numbered + len(roles), reading.missing)
    del wide.labels[:numbered]
    if len(roles) == 1 and not names_individuals(names[0]) and plain(names[-1]) == "id":
        raise InputError(f"{path}: the column {names[-1]!r} is last. Put the IDs in the first.")
    if len(roles) > 1 or _in_rows(wide, names[0], reading, markers_in, known):
        table = _marker_map(wide, roles, headings)
        calls = Calls(unique_ids(wide.names, str(path)), table, wide.cells, wide.vocabulary)
        if "counted" in headings:
            reading = replace(reading, coding=reading.coding or "dosage")
        return replace(interpret(calls, reading), format="a table with a row for each marker")
    ids = _row_ids(wide.labels[0], reading)
    if odd := [name for name in wide.names[:6] if plain(name) in _NOT_MARKERS]:
        warn(f"{path}: the column {listing(odd)} was read as a marker. If it is not, delete it.")
    calls = Calls(ids, marker_table(wide.names), wide.cells.T, wide.vocabulary)
    return replace(interpret(calls, reading), format="a table with a row for each individual")


def _row_ids(labels: list[str], reading: Reading) -> pd.Index:
    if "" in labels:
        raise InputError(f"{reading.where}: row {labels.index('') + 1:,} has no ID. Give it one.")
    if len(set(labels)) < len(labels) / 2 and all(_CALL.fullmatch(each) for each in labels):
        raise InputError(f"{reading.where}: the first column holds calls. Put the IDs there.")
    return unique_ids(labels, reading.where)


def _map_roles(names: list[str], cells: list[str]) -> list[str | None]:
    """What each leading column is. A map is known by its chromosome, position or alleles."""
    roles = [map_role(names[0])]
    lettered = any(re.fullmatch("[-A-Z]", cell) for cell in cells[-1:])
    for name, cell in zip(names[1:-1], cells[1:], strict=False):
        role = "name" if plain(name) in ("id", "name") else map_role(name)
        # Individuals are called A1, A2 or Ref too, but theirs are calls and not single alleles.
        allele = re.fullmatch("[A-Z]", cell) and not lettered
        doubtful = {"a1": not allele, "a2": not allele, "ref": "alt" not in map(plain, names[:12])}
        if role is None or doubtful.get(plain(name)):
            break
        roles.append(role)
    mapped = {"chromosome", "position"} & set(roles) or roles[0] == "name"
    return roles if mapped else roles[:1]


def _marker_map(wide: WideTable, roles: list[str | None], headings: list[str]) -> pd.DataFrame:
    columns: dict[str, list[str]] = {}
    for role, column in zip(roles, wide.labels, strict=True):
        columns.setdefault("name" if role is None else role, column)
    if "counted" in columns and "alt" in headings[: len(roles)]:  # PLINK's .traw.
        columns["other"] = wide.labels[headings.index("alt")]
    elif "counted" not in headings:  # A1 and A2 do not say which of them is counted.
        columns.pop("counted", None), columns.pop("other", None)
    count = len(wide.cells)
    names = columns.pop("name", None) or ([""] * count if len(roles) > 1 else wide.labels[0])
    places = positions(columns.pop("position", ["0"] * count))
    names = marker_names(names, columns.setdefault("chromosome", [""] * count), places)
    columns.pop("", None)
    return marker_table(names, position=places, **columns)


def _in_rows(
    wide: WideTable,
    corner: str,
    reading: Reading,
    stated: str | None,
    known: Iterable[object] | None,
) -> bool:
    """Whether the rows are markers, by the firmest evidence that there is."""
    if stated:
        return stated == "rows"
    rows, columns = wide.labels[0], wide.names
    clues = [] if known is None else [(set(as_ids(known)), 1)]
    if reading.like is not None:
        clues.append((set(reading.like.markers.index), -1))
    for labels, sign in clues:
        across, down = len(labels.intersection(columns)), len(labels.intersection(rows))
        if max(across, down) and not min(across, down):  # Both sides may just be numbered.
            return sign * (across - down) > 0
    if map_role(corner) == "name":
        return True
    if names_individuals(corner) and plain(corner) != "id":
        return False
    looks, tall = label_kind(rows) - label_kind(columns), len(rows) > len(columns)
    if looks > 1 or looks < 0:
        return looks > 0
    if plain(corner) == "id" and not (looks and tall):
        if len(rows) > 4 * len(columns) > 100 and label_kind(rows) == 0:
            warn(
                f"{reading.where} was read as {len(rows):,} individuals at {len(columns):,} "
                "markers. Confirm that with markers_in='columns', or give markers_in='rows'."
            )
        return False
    if plain(corner) != "id" and bool(looks) == tall:  # Names and shape agree.
        return tall
    raise InputError(
        f"{reading.where} has {len(rows):,} rows ({rows[0]!r}, …) and {len(columns):,} columns "
        f"({columns[0]!r}, …), and nothing says which are the markers. Give markers_in='rows' or "
        "markers_in='columns', or head the first column 'marker' or 'individual'."
    )


def _from_raw(wide: WideTable, headings: list[str], reading: Reading) -> Genotypes:
    """Columns are marker_allele, where the allele is the counted one, perhaps with (/other)."""
    individuals = wide.labels[headings.index("iid")]
    families = wide.labels[0] if headings[0] == "fid" else individuals
    ids = sample_ids(families, individuals, reading.where)
    if "pat" not in headings:
        calls = Calls(ids, marker_table(wide.names), wide.cells.T, wide.vocabulary)
        return replace(interpret(calls, reading), format="a table with a row for each individual")
    additive = [i for i, name in enumerate(wide.names) if not name.endswith("_HET")]
    pattern = re.compile(r"(.+?)(?:_(?:[0.]|([^_(]+))(?:\(/(?:[0.]|(.+))\))?)?")
    parts = [pattern.fullmatch(wide.names[i]).groups("") for i in additive]  # type: ignore[union-attr]
    names, counted, other = zip(*parts, strict=True) if parts else ((), (), ())
    cells = wide.cells if len(additive) == len(wide.names) else wide.cells[:, additive]
    calls = Calls(ids, marker_table(names, counted=counted, other=other), cells.T, wide.vocabulary)
    reading = replace(reading, coding="dosage", ploidy=reading.ploidy or 2)
    return replace(interpret(calls, reading), format="a PLINK .raw file")


def _from_hapmap(wide: WideTable, reading: Reading) -> Genotypes:
    words = wide.vocabulary
    if words and not all(as_number(word) is not None or word in MISSING_NUMBER for word in words):
        reading = replace(reading, coding="letters")
        if any("+" in word for word in words):
            words = _with_indels(wide, words)
    table = _marker_map(wide, ["name", "", "chromosome", "position", *[""] * 7], [])
    calls = Calls(unique_ids(wide.names, reading.where), table, wide.cells, words)
    return replace(interpret(calls, reading), format="a HapMap file")


def _with_indels(wide: WideTable, words: list[str]) -> list[str]:
    """At a +/- site the dash is a deletion and 0 the heterozygote; elsewhere both are no call."""
    rows = np.flatnonzero(["+" in alleles for alleles in wide.labels[1]])
    indels = ["ID" if w == "0" else w.replace("+", "I").replace("-", "D") for w in words]
    wide.cells = wide.cells.astype(np.min_scalar_type(2 * len(words)))
    wide.cells[rows] += len(words)
    return words + indels


def write_delimited(genotypes: Genotypes, path: PathLike) -> None:
    """Dosages with a row for each individual."""
    separator = separator_for(path)
    ids = spell_text(genotypes.ids, separator)
    step = max(2**22 // max(genotypes.shape[1], 1), 4)
    with atomic(path) as file:
        names = spell_text(genotypes.markers.index, separator)
        plainly = label_kind(ids) < label_kind(names) or (
            len(ids) < len(names) and not label_kind(ids)
        )
        corner = "id" if plainly and label_kind(names) >= 0 else "individual"
        file.write(separator.join([corner, *names]) + "\n")
        for start in range(0, len(ids), step):
            rows = np.arange(start, min(start + step, len(ids)))
            codes, values = pd.factorize(calls_of(genotypes).dosages(slice(None), rows).T.ravel())
            words = [repr(value).removesuffix(".0") for value in values.tolist()]
            cells = np.array([*words, "NA"], dtype=object)[codes].reshape(len(rows), -1)
            for row, line in zip(rows, cells, strict=True):
                file.write(ids[row] + separator + separator.join(line.tolist()) + "\n")
