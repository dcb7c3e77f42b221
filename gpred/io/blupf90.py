"""BLUPF90 genotype files: no header, an ID, then a digit a marker, with 5 for no call."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpred._resources import require_memory
from gpred.data.coding import interpret
from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.genotype_matrix import Genotypes, calls_of, marker_table
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import InputError
from gpred.io import limits
from gpred.io.atomic import PathLike
from gpred.io.layout import Line
from gpred.io.wide_table import Vocabulary

_BATCH = 2**24  # Bytes.


def looks_like_blupf90(line: bytes) -> bool:
    return bool(re.fullmatch(rb"\s*[^\s,;]++\s++(?:[0-9]{4,}+|\d\.\d\d(?: *+\d\.\d\d)++)\s*", line))


def read_blupf90(path: PathLike, lines: Iterator[Line], reading: Reading) -> Genotypes:
    """Markers are named 1, 2, 3, … Calls may be dosages such as 0.50, and have blanks between."""
    check_spelled_ploidy({2}, reading)
    reading = replace(reading, coding="dosage", ploidy=2, missing=reading.missing | {"5"})
    names: list[str] = []
    parts: list[Genotypes] = []
    size = 0
    for ids, rows in _batches(path, lines):
        vocabulary = Vocabulary()
        text = b"".join(rows)
        if b" " in rows[0]:
            codes = vocabulary.encode(text, b" ")
        elif b"." in rows[0]:
            starts = np.arange(0, len(text), 4)
            codes = vocabulary.encode_spans(text, starts, np.full(len(starts), 4))
        else:
            codes = vocabulary.encode_letters(np.frombuffer(text, np.uint8))
        cells = codes.reshape(len(rows), -1).T
        markers = parts[0].markers if parts else marker_table(range(1, len(cells) + 1))
        parts.append(
            interpret(Calls(unique_ids(ids, str(path)), markers, cells, vocabulary.words), reading)
        )
        names += ids
        size += calls_of(parts[-1]).array.nbytes + 100 * len(ids)
        require_memory(
            2.0 * size, f"Reading {path}", "Convert it to PLINK's .bed, which is mapped."
        )
    if not parts:
        raise InputError(f"{path} is empty.")
    alike = all(calls_of(part).is_packed for part in parts)
    calls = np.hstack([calls_of(part).array if alike else np.array(part).T for part in parts])
    return Genotypes(unique_ids(names, str(path)), markers, calls, format="a BLUPF90 file")


def _batches(path: PathLike, lines: Iterator[Line]) -> Iterator[tuple[list[str], list[bytes]]]:
    """IDs and their calls. If the calls have blanks between them, one follows each."""
    ids, rows, size, first = [], [], 0, None
    for number, line in lines:
        name, *calls = line.split()
        row = b" ".join([*calls, b""]) if len(calls) > 1 else b"".join(calls)
        spaced, fractional = len(calls) > 1, len(calls) == 1 and b"." in row
        count = len(calls) if spaced else len(row) / (4 if fractional else 1)
        first = first or (count, spaced, fractional)
        if (count, spaced, fractional) != first or count % 1 or not count:
            raise InputError(
                f"{path}, line {number:,}: expected an ID and then {first[0]:,.0f} calls, "
                f"written as in the first line, but there are {count:,.0f}. It may be truncated."
            )
        if count > limits.LINE_CELLS:
            what = f"has over {limits.LINE_CELLS:,} markers"
            raise limits.beyond(path, what, "Split it by chromosome.")
        ids.append(name.decode())
        rows.append(row)
        size += len(row)
        if size > _BATCH and len(rows) % 4 == 0:  # Packed, four individuals share a byte.
            yield ids, rows
            ids, rows, size = [], [], 0
    if rows:
        yield ids, rows
