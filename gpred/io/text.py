"""Any text file as UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from gpred._resources import require_memory
from gpred.errors import InputError, nearest, warn
from gpred.io import limits
from gpred.io.atomic import PathLike
from gpred.io.compression import unpacked_blocks

_ONE_LINE = "Check that it is the right file, or split it by chromosome."
# For the bytes that are not UTF-8, so that a file pasted together from both is read too.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}


@contextmanager
def open_binary(path: PathLike) -> Iterator[IO[bytes]]:
    """The bytes of a file, with an error in plain words if it cannot be opened."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not a {type(path).__name__}.")
    place = Path(path).expanduser()
    try:
        if place.exists() and not place.is_file():
            raise InputError(f"{path} is a folder or a pipe. Give the path of an ordinary file.")
        file = open(place, "rb")  # noqa: SIM115
    except FileNotFoundError:
        others = os.listdir(place.parent) if os.access(place.parent, os.R_OK) else []
        hint = nearest(place.name, others)
        hint = hint if hint.startswith("Did") else f"The working directory is {Path.cwd()}."
        raise InputError(f"{path} does not exist. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from None
    with file, limits.within_memory(path):
        yield file


def text_blocks(path: PathLike, encoding: str | None = None) -> Iterator[bytes]:
    """A few megabytes of whole lines at a time, in UTF-8, each line ended by a line feed."""
    return whole_lines(_without_wide_encoding(path, encoding), path)


def whole_lines(blocks: Iterable[bytes], path: PathLike) -> Iterator[bytes]:
    """The same for bytes from any source."""
    pending: list[bytes] = []
    for block in blocks:
        # A block never ends between the two halves of a CRLF.
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        if end:
            yield _tidy(_joined([*pending, block[:end]], path), path)
            pending = []
        pending.append(block[end:])
        if sum(map(len, pending)) > limits.LINE_BYTES:
            raise limits.beyond(path, f"has a line of over {limits.LINE_BYTES:,} bytes", _ONE_LINE)
    if rest := _joined(pending, path).rstrip(b"\x1a"):
        yield _tidy(rest + b"\n", path)


def _joined(pieces: list[bytes], path: PathLike) -> bytes:
    """The pieces of a line, the last of which may bring further lines."""
    if sum(map(len, pieces)) > limits.LINE_CELLS:
        line = [*pieces[:-1], pieces[-1].partition(b"\n")[0]]
        if any(sum(each.count(mark) for each in line) > limits.LINE_CELLS for mark in b"\t;,| "):
            raise limits.beyond(path, f"has a line of over {limits.LINE_CELLS:,} cells", _ONE_LINE)
    return b"".join(pieces)


def whole_text(path: PathLike, encoding: str | None = None) -> bytes:
    """All of ``text_blocks``, refused as soon as its parsing would not fit in memory."""
    blocks, size = [], 0
    for block in text_blocks(path, encoding):
        blocks.append(block)
        size += len(block)
        require_memory(4.0 * size, f"Reading {path}", "Split it, or drop columns that are unused.")
    return b"".join(blocks)


def numbered_lines(path: PathLike, encoding: str | None = None) -> Iterator[tuple[int, bytes]]:
    """The lines that hold something, with their numbers."""
    return lines_in(text_blocks(path, encoding))


def lines_in(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    number = 0
    for block in blocks:
        for line in block[:-1].split(b"\n"):
            number += 1
            if line.lstrip(b' \t,;|"'):
                yield number, line


def _tidy(block: bytes, path: PathLike) -> bytes:
    if b"\0" in block:
        raise InputError(f"{path} is not a text file, or is damaged: it holds zero bytes.")
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if block.isascii():
        return block
    try:
        block.decode()
    except UnicodeDecodeError:
        # Western words have an accent here and there; other code pages give long runs.
        if re.search(rb"[\x80-\xff]{3}|[\x80-\x89\x8b\x8d\x8f\x90\x9d]", block):
            warn(
                f"{path} is not UTF-8 and was read as Windows-1252, which may have garbled its "
                "names. Save it as UTF-8, or give encoding=."
            )
        block = block.decode(errors="surrogateescape").translate(_WINDOWS_1252).encode()
    return block.replace(codecs.BOM_UTF8, b"")


def _without_wide_encoding(path: PathLike, encoding: str | None) -> Iterator[bytes]:
    """The file's bytes, turned to UTF-8 if its encoding is stated, marked, or UTF-16."""
    with open_binary(path) as file:
        blocks = unpacked_blocks(file, path)
        first = next(blocks, b"")
        try:
            encoding = encoding or _wide_encoding(first[:400])
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            for block in chain([first], blocks):
                yield decoder.decode(block).encode() if decoder else block
            if decoder:
                yield decoder.decode(b"", final=True).encode()
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"{path} cannot be read as {encoding} ({error}). Save it as UTF-8."
            ) from None


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 3:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
