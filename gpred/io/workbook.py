"""A sheet of a workbook as tab-separated text, so that one reader serves both."""

import json
import os
import subprocess
import sys
import zipfile

from gpred._resources import memory_limit
from gpred.errors import GpredError, InputError, listing, nearest, warn
from gpred.io import limits
from gpred.io.atomic import PathLike
from gpred.io.compression import DAMAGE
from gpred.io.text import open_binary

_PROGRAM = os.path.join(os.path.dirname(__file__), "workbook_process.py")
_STRAY = "Delete any stray cells far below or beside the table, or save the sheet as CSV."


def refuse_workbook(path: PathLike) -> None:
    """Text under a workbook's name would not open in a spreadsheet."""
    if str(path).lower().endswith((".xlsx", ".xls", ".ods")):
        raise InputError(f"{path}: gpred does not write workbooks. Name the file .csv.")


def is_workbook(path: PathLike) -> bool:
    with open_binary(path) as file:
        start = file.read(4)
        if start != b"PK\x03\x04":
            return start == b"\xd0\xcf\x11\xe0"
        try:
            names = zipfile.ZipFile(file).namelist()
        except DAMAGE:
            return False  # The text reader says that it is damaged.
        return "content.xml" in names or any(name.startswith("xl/") for name in names)


def sheet_text(path: PathLike, sheet: str | int | None = None) -> bytes:
    """The sheet with this name or position (from 0), or else the first that holds a table."""
    with open_binary(path) as file:
        # Allowances grow with the file, so that a large sheet is read and a small one is quick.
        size = os.fstat(file.fileno()).st_size
        cells, seconds = 10**7 + 10 * size, 10 + size // 10**5
        memory = min(10**9 + 400 * size, max(memory_limit(), 10**9))
        request = json.dumps([sys.path, sheet, cells, memory, seconds], default=str)
        done = subprocess.run(
            [sys.executable, "-I", "-S", _PROGRAM, request], stdin=file, capture_output=True
        )
    if b"ImportError" in done.stderr or b"ModuleNotFoundError" in done.stderr:
        raise GpredError(f"Reading {path} needs python-calamine. Install it, or save as CSV.")
    line, _, text = done.stdout.partition(b"\n")
    if done.returncode or line.startswith(b'{"damage": "Cell limit'):
        what = f"would take over {memory / 1e9:.2g} GB or {seconds} seconds to unpack"
        raise limits.beyond(path, what, _STRAY)
    found = json.loads(line)
    if "damage" in found:
        raise InputError(
            f"{path} cannot be read as a workbook ({found['damage']}). Save it again, or as CSV."
        )
    if "span" in found:
        what = "has a sheet that reaches to row {:,} and column {:,}".format(*found["span"])
        raise limits.beyond(path, what, _STRAY)
    if "read" not in found:
        raise InputError(f"{path} has no sheet {sheet!r}. {nearest(sheet, found['names'])}")
    if found["tables"] > 1:
        warn(
            f"{path} has the sheets {listing(found['names'])}; {found['read']!r} was read. "
            "Choose one with sheet=, or keep only one."
        )
    return text
