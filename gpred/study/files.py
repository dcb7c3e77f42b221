"""The files behind a name in a config: its companions, and how much text it unpacks to."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO

from gpred.model.specs import as_names
from gpred.study.graph import Spec

_PLINK = (".bed", ".bim", ".fam")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda raw: gzip.GzipFile(fileobj=raw),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_PACKED_SAMPLE, _SAMPLE = 2**20, 2**23


def plain_path(file: str) -> str:
    return os.path.normpath(os.path.expanduser(file))


def files_in(section: Spec) -> list[str]:
    """The files that one kernel, model, prediction or scenario reads, with their companions."""
    genotypes = section.get("genotypes")
    groups = list(genotypes.values()) if isinstance(genotypes, dict) else [genotypes]
    groups += section.get("grid", {}).get("genotypes", [])
    others = [section.get(key) for key in ("file", "pedigree", "frequencies", "candidates")]
    others += [None if "random" in section else section.get("weights")]
    others += [section.get("solver", {}).get("start")]
    files = [each for group in groups for file in as_names(group) for each in _genotype_files(file)]
    if "matrix" in section:
        from gpred.io.gcta import find  # The reader says which values and IDs a name stands for.

        files += find(matrix := plain_path(section["matrix"])) or [matrix]
    return files + [plain_path(file) for file in others if file]


def _genotype_files(name: str) -> list[str]:
    """PLINK's three files may be named by any one or by their stem, and a .bed by any name."""
    from gpred.io.plink import MAGIC

    path = Path(file := plain_path(name))
    if not os.path.isfile(file) and os.path.isfile(f"{file}.bed"):
        return [file + ending for ending in _PLINK]
    if path.suffix in _PLINK:
        return [str(path.with_suffix(ending)) for ending in _PLINK]
    if _start(file, len(MAGIC)) == MAGIC:
        return [file, *(str(path.with_suffix(ending)) for ending in _PLINK[1:])]
    return [file]


def _start(file: str, size: int) -> bytes:
    with suppress(OSError):
        if os.path.isfile(file):  # Reading a pipe would wait, or take its data.
            with open(file, "rb") as opened:
                return opened.read(size)
    return b""


@dataclass(frozen=True)
class Sample:
    """The start of a file, unpacked, and about how many bytes the whole unpacks to."""

    start: bytes
    size: float

    def count(self, *marks: bytes) -> float:
        """About how often these occur in the whole file."""
        return sum(map(self.start.count, marks)) * self.size / max(len(self.start), 1)

    @property
    def lines(self) -> float:
        return max(self.count(b"\n"), self.count(b"\r"), self.count(b"<row ", b"<table:table-row"))


def sample(file: str) -> Sample:
    if not os.path.isfile(file):
        return Sample(b"", 0)
    status = os.stat(file)
    return _sample(os.path.abspath(file), status.st_size, status.st_mtime_ns)


@lru_cache(32)
def _sample(file: str, size: int, _modified: int) -> Sample:
    """Compression is known by the first bytes, as in the readers. They report any damage."""
    raw = io.BytesIO(start := _start(file, _PACKED_SAMPLE))
    with suppress(EOFError, OSError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(file) as archive:
                largest = max(archive.infolist(), key=lambda each: each.file_size)
                text = archive.open(largest).read(_SAMPLE)
                return Sample(text, sum(each.file_size for each in archive.infolist()))
    for magic, unpack in _UNPACKERS.items():
        if start.startswith(magic):
            stream, unpacked = unpack(raw), bytearray()
            with suppress(EOFError, OSError, zlib.error, lzma.LZMAError):
                while len(unpacked) < 8 * _SAMPLE and (block := stream.read1(2**16)):
                    unpacked += block
            return Sample(bytes(unpacked[:_SAMPLE]), len(unpacked) * size / raw.tell())
    return Sample(start, size)
