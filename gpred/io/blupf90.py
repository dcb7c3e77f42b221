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

_BATCH = 1024  # A multiple of 4, so that batches of packed individuals join byte to byte.


def looks_like_blupf90(line: bytes) -> bool:
    return bool(re.fullmatch(rb"\s*[^\s,;]++\s++(?:[0-9]{4,}+|(?:\d\.\d\d){2,}+)\s*", line))


def read_blupf90(path: PathLike, lines: Iterator[Line], reading: Reading) -> Genotypes:
    """Markers are named 1, 2, 3, … Calls may also be dosages of four characters, such as 0.50."""
    check_spelled_ploidy({2}, reading)
    reading = replace(reading, coding="dosage", ploidy=2, missing=reading.missing | {"5"})
    names: list[str] = []
    parts: list[Genotypes] = []
    size = 0
    for ids, rows in _batches(path, lines):
        if b"." in rows[0]:
            words, codes = np.unique(np.frombuffer(b"".join(rows), "S4"), return_inverse=True)
            vocabulary = [word.decode("latin-1") for word in words]
        else:
            codes = np.frombuffer(b"".join(rows), np.uint8)
            vocabulary = [chr(code) for code in range(256)]
        cells = codes.reshape(len(rows), -1).T
        markers = parts[0].markers if parts else marker_table(range(1, len(cells) + 1))
        parts.append(
            interpret(Calls(unique_ids(ids, str(path)), markers, cells, vocabulary), reading)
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
    ids, rows, width = [], [], 0
    for number, line in lines:
        fields = line.split()
        width = width or len(fields[-1])
        if len(fields) != 2 or len(fields[1]) != width or (b"." in fields[1] and width % 4):
            raise InputError(
                f"{path}, line {number:,}: expected an ID and then {width:,} characters of calls "
                f"without spaces, but the line ends in {len(fields[-1]):,}. It may be truncated."
            )
        if width > limits.LINE_CELLS * (4 if b"." in fields[1][:4] else 1):
            what = f"has over {limits.LINE_CELLS:,} markers"
            raise limits.beyond(path, what, "Split it by chromosome.")
        ids.append(fields[0].decode())
        rows.append(fields[1])
        if len(rows) == _BATCH:
            yield ids, rows
            ids, rows = [], []
    if rows:
        yield ids, rows
