"""Any text file as UTF-8 lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gpred.errors import InputError, nearest, warn
from gpred.io.atomic import PathLike

_BLOCK = 2**22
# For the bytes that are not UTF-8, so that a file pasted together from both is read too.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}
_BGZF_END = bytes.fromhex("1b0003000000000000000000")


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
    with file:
        yield file


def text_blocks(path: PathLike, encoding: str | None = None) -> Iterator[bytes]:
    """A few megabytes of whole lines at a time, in UTF-8, each line ended by a line feed."""
    pending: list[bytes] = []
    for block in _without_wide_encoding(path, encoding):
        # A block never ends between the two halves of a CRLF.
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        if end:
            yield _tidy(b"".join([*pending, block[:end]]), path)
            pending = []
        pending.append(block[end:])
    if rest := b"".join(pending).rstrip(b"\x1a"):
        yield _tidy(rest + b"\n", path)


def numbered_lines(path: PathLike, encoding: str | None = None) -> Iterator[tuple[int, bytes]]:
    """The lines that hold something, with their numbers."""
    number = 0
    for block in text_blocks(path, encoding):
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
        try:
            stream = _decompressed(file, path)
            block = stream.read(_BLOCK)
            encoding = encoding or _wide_encoding(block[:400])
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            while block:
                yield decoder.decode(block).encode() if decoder else block
                block = stream.read(_BLOCK)
            if decoder:
                yield decoder.decode(b"", final=True).encode()
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is truncated or damaged ({error}). Copy or download it again."
            ) from None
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


def _decompressed(file: IO[bytes], path: PathLike) -> Any:
    """Compression is known by the first bytes, since names are often wrong."""
    start = file.read(16)
    if start.startswith(b"\x1f\x8b\x08\x04") and start[12:14] == b"BC":
        # Cut between two of its blocks, a bgzip file is still valid gzip.
        file.seek(-len(_BGZF_END), os.SEEK_END)
        if file.read() != _BGZF_END:
            raise EOFError("bgzip's end marker is absent")
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return bz2.BZ2File(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    if start.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not re.search(r"^__MACOSX|/$", name)]
        if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
            raise InputError(f"{path} is an archive of several files, or locked. Unpack it first.")
        return archive.open(names[0])
    return file
