"""The program that turns a sheet into text, in a process of its own.

A small workbook can make its parser ask for terabytes, and that ends the process rather than
raising an error. So it runs here, under limits, and imports nothing that would slow its start.
It takes the workbook on standard input, and writes a line of JSON and then the sheet.
"""

import csv
import io
import json
import re
import resource
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress


def convert(sheet: str | int | None, most_cells: int) -> tuple[dict[str, object], str]:
    """What was found, and the text of the sheet if there is one to give."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(file := io.BytesIO(sys.stdin.buffer.read()))
    names, tables = book.sheet_names, []
    if sheet is None:
        sheets = [book.get_sheet_by_name(name) for name in names]
        filled = [each for each in sheets if each.height]
        tables = [each for each in filled if each.height > 1 and each.width > 1] or filled
        chosen = (tables or sheets)[0]
    elif str(sheet) in names and not (isinstance(sheet, int) and sheet < len(names)):
        chosen = book.get_sheet_by_name(str(sheet))
    elif isinstance(sheet, int) and 0 <= sheet < len(names):
        chosen = book.get_sheet_by_index(sheet)
    else:
        return {"names": names}, ""
    rows, columns = (last + 1 for last in chosen.end or (0, 0))
    if rows * columns > most_cells:
        return {"span": [rows, columns]}, ""
    text, cells = io.StringIO(), chosen.to_python(skip_empty_area=False)
    for row, column, error in _errors(file, names.index(chosen.name)):
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = error
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_spell, r) for r in cells)
    return {"names": names, "read": chosen.name, "tables": len(tables)}, text.getvalue()


def _errors(file: io.BytesIO, sheet: int) -> Iterator[tuple[int, int, str]]:
    """The cells of an .xlsx sheet with an error such as #DIV/0!, which calamine leaves empty."""
    try:
        archive = zipfile.ZipFile(file)
        key = re.findall(rb'<sheet\b[^<>]*\bid="([^"]+)"', archive.read("xl/workbook.xml"))[sheet]
        links = re.findall(rb"<Relationship\b[^<>]*>", archive.read("xl/_rels/workbook.xml.rels"))
        link = next(each for each in links if b'Id="%s"' % key in each)
        name = re.findall(rb'Target="(?:/xl/)?([^"]+)"', link)[0]
        xml = archive.read("xl/" + name.decode())
    except (zipfile.BadZipFile, LookupError, StopIteration):  # Another kind of workbook.
        return
    cell = rb'<c r="([A-Z]{1,3})(\d+)"[^<>]* t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>([^<]+)'
    for letters, row, error in re.findall(cell, xml) if b' t="e"' in xml else ():
        column = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))
        yield int(row) - 1, column - 1, error.decode()


def _spell(cell: object) -> str:
    """A workbook holds every number as a float, so the ID 12 arrives as 12.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    return " ".join(str(cell).splitlines())


if __name__ == "__main__":
    sys.path, sheet, cells, memory, seconds = json.loads(sys.argv[1])
    for name, most in {"RLIMIT_AS": memory, "RLIMIT_CPU": seconds, "RLIMIT_CORE": 0}.items():
        with suppress(ValueError, OSError):  # A lower limit is in force, or the system has none.
            resource.setrlimit(getattr(resource, name), (most, most))
    try:
        found, text = convert(sheet, cells)
    except (MemoryError, ImportError):
        raise
    except BaseException as error:  # A panic in the parser is no Exception.
        found, text = {"damage": str(error)[:200]}, ""
    sys.stdout.buffer.writelines([json.dumps(found).encode(), b"\n", text.encode()])
