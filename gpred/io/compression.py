"""The bytes of a file, unpacked if it is compressed, and refused if it unpacks without end."""

import bz2
import gzip
import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from gpred.errors import InputError
from gpred.io import limits
from gpred.io.atomic import PathLike

_BLOCK = 2**22
_BGZF_END = bytes.fromhex("1b0003000000000000000000")
_REMEDY = "It is probably not the file that was meant; if it is, unpack it first."
# RuntimeError covers a zip method or version that Python does not know.
DAMAGE = (
    *(EOFError, OSError, RuntimeError, ValueError),
    *(struct.error, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
)


def unpacked_blocks(file: IO[bytes], path: PathLike) -> Iterator[bytes]:
    """A few megabytes at a time."""
    most = max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * os.fstat(file.fileno()).st_size)
    size = repeated = 0
    try:
        read = _reader(file, path)
        place = file.tell()
        while block := read():
            packed, place = file.tell() - place, file.tell()
            if (size := size + len(block)) > most:
                what = f"unpacks to over {limits.UNPACKED_RATIO:,} times its size"
                raise limits.beyond(path, what, _REMEDY)
            if len(block) > limits.REPEATED_RATIO * packed:
                # The long lines of a VCF of rare variants may pack as well, but each costs more.
                lines = max(block.count(b"\n"), block.count(b"\r"))
                repeated += lines * (packed < 4 * lines)
            if repeated > limits.REPEATED_LINES:
                what = f"unpacks to over {limits.REPEATED_LINES:,} lines that repeat one another"
                raise limits.beyond(path, what, _REMEDY)
            yield block
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}). Copy or download it again."
        ) from None


def _reader(file: IO[bytes], path: PathLike) -> Callable[[], bytes]:
    """Compression is known by the first bytes, since names are often wrong."""
    start = file.read(16)
    if start.startswith(b"\x1f\x8b\x08\x04") and start[12:14] == b"BC":
        # Cut between two of its blocks, a bgzip file is still valid gzip.
        file.seek(-len(_BGZF_END), os.SEEK_END)
        if file.read() != _BGZF_END:
            raise EOFError("bgzip's end marker is absent")
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return partial(gzip.GzipFile(fileobj=file).read, _BLOCK)
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return partial(bz2.BZ2File(file).read, _BLOCK)
    if start.startswith(b"\xfd7zXZ"):
        return partial(lzma.LZMAFile(file).read, _BLOCK)
    if start.startswith(b"PK\x03\x04"):
        return _zip_reader(file, path)
    return partial(file.read, _BLOCK)


def _zip_reader(file: IO[bytes], path: PathLike) -> Callable[[], bytes]:
    """Of a bzip2 or LZMA member, zipfile unpacks all that it has read, however much that gives."""
    archive = zipfile.ZipFile(file)
    members = [each for each in archive.infolist() if not re.search(r"^__MACOSX|/$", each.filename)]
    if len(members) != 1 or members[0].flag_bits & 1:
        raise InputError(f"{path} is an archive of several files, or locked. Unpack it first.")
    member = archive.open(members[0])
    if members[0].compress_type == zipfile.ZIP_BZIP2:
        file.seek(members[0].header_offset + 26)  # The lengths of the two fields before the data.
        file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
        return partial(bz2.BZ2File(file).read, _BLOCK)
    if members[0].compress_type == zipfile.ZIP_LZMA:
        return lambda: b"".join(member.read(4096) for _ in range(_BLOCK // 4096))
    return partial(member.read, _BLOCK)
