"""A sheet of a workbook as tab-separated text, so that one reader serves both."""

import csv
import io
import zipfile
from typing import Any

from gpred.errors import InputError, listing, nearest, warn
from gpred.io.atomic import PathLike
from gpred.io.text import open_binary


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
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            return False  # The text reader says that it is damaged.
        return "content.xml" in names or any(name.startswith("xl/") for name in names)


def sheet_text(path: PathLike, sheet: str | int | None = None) -> bytes:
    """The sheet with this name or position (from 0), or else the first that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open_binary(path) as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if sheet is None:
            sheets = [book.get_sheet_by_name(name) for name in names]
            filled = [each for each in sheets if each.height]
            tables = [each for each in filled if each.height > 1 and each.width > 1] or filled
            chosen = (tables or sheets)[0]
            if len(tables) > 1:
                warn(
                    f"{path} has the sheets {listing(names)}; {chosen.name!r} was read. "
                    "Choose one with sheet=."
                )
        elif str(sheet) in names and not (isinstance(sheet, int) and sheet < len(names)):
            chosen = book.get_sheet_by_name(str(sheet))
        elif isinstance(sheet, int) and 0 <= sheet < len(names):
            chosen = book.get_sheet_by_index(sheet)
        else:
            raise InputError(f"{path} has no sheet {sheet!r}. {nearest(sheet, names)}")
        rows = chosen.to_python(skip_empty_area=False)
    except (CalamineError, OSError, IndexError) as error:
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it again, or as CSV."
        ) from None
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_spell, r) for r in rows)
    return text.getvalue().encode()


def _spell(cell: Any) -> str:
    """A workbook holds every number as a float, so the ID 12 arrives as 12.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return " ".join(str(cell).splitlines())
