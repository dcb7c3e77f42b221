"""Inputs past the stated limits are refused, in a process that is short of memory and time."""

import bz2
import gzip
import io
import json
import lzma
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import gpred
from gpred.io import limits
from gpred.io.container import MAGIC

CHILD = """
import json, resource, sys
import gpred
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
for name, reader, path in json.loads(sys.argv[1]):
    try:
        outcome = "read " + repr(getattr(gpred, reader)(path))
    except Exception as error:
        outcome = f"{'refused' if isinstance(error, gpred.GpredError) else 'crashed'} {error!r}"
    print(json.dumps([name, outcome[:500]]), flush=True)
"""
VCF = b"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n"


def endless(piece, start=b"", pack=gzip.compress, megabytes=3000):
    """Compressed files may be joined, so one small piece makes gigabytes at no cost."""
    return pack(start or piece) + pack(piece * (5 * 10**6 // len(piece))) * (megabytes // 5)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def workbook(cells, replace=None):
    book = openpyxl.Workbook()
    for place, value in {"A1": "id", "B1": "y", "A2": "a", "B2": 1, **cells}.items():
        book.active[place] = value
    book.save(file := io.BytesIO())
    with zipfile.ZipFile(file) as archive:
        return zipped({name: archive.read(name) for name in archive.namelist()} | (replace or {}))


def shared_string():
    """One string of a megabyte, in each of 20,000 cells."""
    rows = '<row><c t="s"><v>0</v></c></row>' * 20_000
    members = {
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 10**6}</t></si></sst>",
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{rows}</sheetData></worksheet>",
    }
    return workbook({}, members)


def repeated_ods():
    cell = '<table:table-cell table:number-columns-repeated="16000" office:value-type="float"'
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell} office:value="1"/>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="a">{row}</table:table-row></table:table>',
    }
    return zipped(members)


def stored(header, length=None):
    return struct.pack("<8sIIQ", MAGIC, 1, zlib.crc32(header), length or len(header)) + header


def nested(depth):
    meta = '{"version":1,"type":"kronecker","exchange":0,"first":' * depth + "{}" + "}" * depth
    return stored(f'{{"kind":"kernel","version":1,"bytes":0,"arrays":{{}},"meta":{meta}}}'.encode())


def numbered(line, count):
    return "".join(line.format(i) for i in range(count)).encode()


REPEATS, MEMORY, LONG = "repeat one another", "memory", "line of over 500,000,000 bytes"
# The reader, the message, and the content: of one file, or by ending, where None is a hole of 3 GB.
CASES = {
    "line": ("table", LONG, lambda: endless(b"a")),
    "line-of-calls": ("genotypes", LONG, lambda: endless(b"0,1,", b"id,m\n")),
    "line-xz": ("kernel", LONG, lambda: endless(b"a", pack=lzma.compress)),
    "ratio-bzip2": ("pedigree", "times its size", lambda: endless(b"a", pack=bz2.compress)),
    "cells": ("genotypes", "20,000,000 cells", lambda: endless(b",1", megabytes=50)),
    "columns": ("table", "2,000,000 columns", lambda: b"a," * 2_000_001 + b"a\n"),
    "heading": ("table", "heading of over", lambda: b"id," + b"1" * 10**6 + b"x\na,1\n"),
    "blank-lines": ("table", REPEATS, lambda: endless(b"\n")),
    "short-lines": ("table", REPEATS, lambda: endless(b"a,1\r", b"id,y\r")),
    "short-calls": ("genotypes", REPEATS, lambda: endless(b"a,1\n", b"id,m\n")),
    "short-parents": ("pedigree", REPEATS, lambda: endless(b"a,0,0\n", b"id,sire,dam\n")),
    "short-triples": ("kernel", REPEATS, lambda: endless(b"a a 1\n")),
    "long-rows": ("table", MEMORY, lambda: endless(b"1," * 5000 + b"1\n")),
    "vcf-header": ("genotypes", REPEATS, lambda: endless(b"##\n", VCF[:21])),
    "vcf-sites": (
        "genotypes",
        REPEATS,
        lambda: endless(b"1\t1\t.\tA\tG,T\t.\t.\t.\tGT\t0\n", VCF),
    ),
    "blupf90": ("genotypes", "20,000,000 markers", lambda: endless(b"0", b"a ", megabytes=25)),
    "zip": ("table", REPEATS, lambda: zipped({"a": b"a\n" * 10**7})),
    "zip-bzip2": ("table", REPEATS, lambda: zipped({"a": b"\n" * 10**7}, zipfile.ZIP_BZIP2)),
    "zip-lzma": ("table", REPEATS, lambda: zipped({"a": b"a\n" * 10**7}, zipfile.ZIP_LZMA)),
    "far-cell": ("table", "stray cells", lambda: workbook({"XFD1048576": 1})),
    "less-far-cell": ("genotypes", "row 1,000,000 and", lambda: workbook({"L1000000": 1})),
    "shared-string": ("table", "to unpack", shared_string),
    "repeated-ods": ("table", "as CSV", repeated_ods),
    "fam": ("genotypes", REPEATS, lambda: {".bed": b"l\x1b\1", ".fam": endless(b"a a 0 0 0 0\n")}),
    "grm-text": ("kernel", "not hold", lambda: {".grm.gz": endless(b"1 " * 9999 + b"\n"), **ONE}),
    "grm-binary": ("kernel", "not hold", lambda: {".grm.bin": None, **ONE}),
    "grm-ids": ("kernel", MEMORY, lambda: {".grm.bin": b"", ".grm.id": numbered("{}\n", 300_000)}),
    "sparse-kernel": ("kernel", MEMORY, lambda: numbered("a{0} a{0} 1\n", 300_000)),
    "sparse-kernel-of-3-gb": ("kernel", MEMORY, lambda: numbered("a{0} a{0} 1\n", 20_000)),
    "stored-unmappable": ("kernel", MEMORY, lambda: {".gpred": None}),
    "stored-length": ("genotypes", "truncated", lambda: stored(b"{}", 2**62)),
    "stored-json": ("genotypes", "damaged", lambda: stored(b"[" * 10**6)),
    "stored-kernels": ("kernel", "nested too deeply", lambda: nested(300)),
}
ONE = {".grm.id": b"a a\n"}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder, jobs = tmp_path_factory.mktemp("limits"), []
    for name, (reader, _, make) in CASES.items():
        files = made if isinstance(made := make(), dict) else {"": made}
        for ending, content in files.items():
            (path := folder / (name + ending)).write_bytes(content or MAGIC * (content is None))
            if content is None:
                os.truncate(path, 3 * 10**9)
        jobs.append([name, f"read_{reader}", str(folder / (name + next(iter(files))))])
    done = subprocess.run(
        [sys.executable, "-c", CHILD, json.dumps(jobs)],
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert not done.returncode, done.stdout + done.stderr
    return dict(map(json.loads, done.stdout.splitlines()))


@pytest.mark.slow
def test_each_is_refused_with_its_cause(outcomes):
    wrong = {
        name: outcomes[name]
        for name, (_, message, _) in CASES.items()
        if not outcomes[name].startswith("refused") or message not in outcomes[name]
    }
    assert not wrong


def test_a_long_stored_header_is_not_parsed(tmp_path):
    (path := tmp_path / "k.gpred").write_bytes(stored(b"{}", limits.HEADER_BYTES + 1))
    os.truncate(path, limits.HEADER_BYTES + 100)
    with pytest.raises(gpred.InputError, match="header of over"):
        gpred.read_kernel(path)


def test_a_table_is_refused_before_it_fills_the_memory(tmp_path, monkeypatch):
    monkeypatch.setenv("GPRED_MEMORY_GB", "0.1")
    (path := tmp_path / "t.gz").write_bytes(endless(b"1," * 5000 + b"1\n"))
    with pytest.raises(gpred.MemoryLimitError, match=r"0\.1 GB may be used"):
        gpred.read_table(path)


@pytest.mark.parametrize("method", ["STORED", "DEFLATED", "BZIP2", "LZMA"])
def test_every_kind_of_zip_is_read(tmp_path, method):
    text = b"id,y\n" + numbered("a{0},{0}\n", 3000)
    (path := tmp_path / "t.zip").write_bytes(zipped({"t": text}, getattr(zipfile, f"ZIP_{method}")))
    assert gpred.read_table(path)["y"].tolist() == list(range(3000))


@pytest.mark.slow
def test_regular_but_real_files_are_within_the_limits(tmp_path):
    (path := tmp_path / "t.gz").write_bytes(gzip.compress(numbered("{},0,0\n", 1_200_000), 1))
    assert len(gpred.read_table(path, header=False)) == 1_200_000
    n = 500_000
    site = b"1\t%d\t.\tA\tG\t.\t.\t.\tGT\t0/1" + b"\t0/0" * n + b"\n"
    text = VCF[:-1] + numbered("\ts{}", n) + b"\n" + b"".join(site % j for j in range(5))
    path.write_bytes(gzip.compress(text, 4))
    np.testing.assert_allclose(gpred.read_genotypes(path).frequencies(), [0.5 / (n + 1)] * 5)


def test_the_limits_are_the_documented_ones():
    page = (Path(__file__).parents[2] / "docs/limits.md").read_text()
    assert [n for n, most in vars(limits).items() if n.isupper() and f"{most:,}" not in page] == []
