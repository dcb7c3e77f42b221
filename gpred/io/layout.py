"""How a delimited file is laid out: its separator, and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from gpred.data.cells import MISSING_NUMBER, NUMBER, restore
from gpred.data.headings import names_individuals
from gpred.data.ids import as_id
from gpred.errors import InputError, warn
from gpred.io import limits
from gpred.io.atomic import PathLike

Line = tuple[int, bytes]
_SEPARATORS = "\t;,| "  # In order of preference. A space stands for any run of blanks.
_QUOTED = re.compile(rb'"[^"]*"')


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]  # One for each cell of a row; empty where the header gives none.
    first_row: int  # The number of the first line that may hold data.

    def ragged(self, path: PathLike, number: int, cells: int) -> InputError:
        return InputError(
            f"{path}, line {number:,}: there are {cells:,} cells where {len(self.names):,} are "
            "expected. The file may be truncated, a cell may hold the separator or an unclosed "
            "quote, or the line may be a note. Mend or delete it, and write NA for what is missing."
        )


def split(line: bytes, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    text = line.decode()
    if '"' not in text:
        cells = text.split(None if separator == " " else separator)
    else:
        text = text.replace("\t", " ").strip() if separator == " " else text
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # An unclosed quote has swallowed the line.
            cells = [text]
    return [cell.strip() for cell in cells]


def label(cell: str) -> str:
    return restore(as_id(cell))


def find_layout(
    head: list[Line], path: PathLike, separator: str | None, header: bool, titles: bool = True
) -> Layout:
    """The layout that the first lines show."""
    if head and (stated := re.fullmatch(rb'"?sep=([\t;,|])"?[\s,;]*', head[0][1])):
        separator, head = separator or stated[1].decode(), head[1:]
    if not head:
        raise InputError(f"{path} is empty.")
    if separator is not None and (len(separator) != 1 or not separator.isascii()):
        raise InputError(f"The separator must be one character, not {separator!r}.")
    plain = [_QUOTED.sub(b"x", line) if b'"' in line else line for _, line in head]
    separator = separator or _separator(plain, str(path))
    widths = [_width(line, separator) for line in plain]
    width = _usual(widths)
    starts = (line[:4000].decode(errors="ignore").encode() for _, line in head)
    rows = [split(line, separator)[:60] or [""] for line in starts]
    start = 0
    while (
        titles and start < len(head) - 1 and _is_title(rows[start:], widths[start], width, header)
    ):
        start += 1
    if not header:
        if start:
            warn(f"{path}: line {head[0][0]} is not like the rows below it, and was passed over.")
        return Layout(separator, [""] * widths[start], head[start][0])
    headings = split(head[start][1], separator)
    if max(map(len, headings), default=0) > limits.HEADING_CHARACTERS:
        what = f"has a heading of over {limits.HEADING_CHARACTERS:,} characters"
        raise limits.beyond(path, what, "Check that it has a header, with separators in it.")
    names = [label(cell) for cell in headings]
    # R writes no name over its row names; other programs end each row with a separator.
    if len(names) == width - 1 and width not in (widths[start], 0):
        closed = separator != " " and all(
            line.rstrip(b" ").endswith(separator.encode()) for line in plain[start + 1 :]
        )
        names = [*names, ""] if closed else ["", *names]
    elif len(names) == width + 1 and not names[-1]:
        names.pop()
    return Layout(separator, names, head[start][0] + 1)


def _width(line: bytes, separator: str) -> int:
    return len(line.split()) if separator == " " else line.count(separator.encode()) + 1


def _usual(widths: Iterable[int]) -> int:
    """The commonest number of cells; in a tie, the largest."""
    return max(Counter(widths).items(), key=lambda item: (item[1], item[0]))[0]


def _separator(lines: list[bytes], name: str) -> str:
    """The one that cuts most lines into equally many cells."""
    scores = {}
    for separator in _SEPARATORS:
        widths = [_width(line, separator) for line in lines]
        if (width := _usual(widths)) == 1:
            continue
        score = float(widths.count(width))
        above = widths.index(width) - 1
        if above >= 0 and widths[above] == width - 1 > 1:
            score += 0.9  # R's header.
        if separator == " ":
            if widths[0] == 1 and re.search(r"\.[ct]sv", name.lower()) and above == 0:
                continue  # One column of names with spaces in them.
            score -= 0.5 * (score > 1)
        scores[separator] = score
    best = max(scores, key=scores.__getitem__, default="\t")
    if best == " ":  # Names with spaces can line up by chance, and hide a ragged line.
        for separator in ",;":
            mark = separator.encode()
            if separator in scores and sum(mark in line for line in lines) == len(lines):
                return separator
    return best


def _is_title(rows: list[list[str]], cells: int, width: int, header: bool) -> bool:
    """Whether the first of these rows is a title or a note rather than the header."""
    first = rows[0]
    filled = sum(map(bool, first))
    if not header:
        return cells != width and (filled == 1 or first[0].startswith("#"))
    below = rows[1]
    if first[0] and names_individuals(below[0]) and not any(map(names_individuals, first)):
        return not any(map(NUMBER.fullmatch, below))
    if cells == width - 1 > 0 and filled == len(first) and not first[0].startswith("#"):
        return _is_header(rows[1], rows[2:]) or (cells == 1 and " " in first[0])
    if cells != width:
        # A header that does not fit its rows is an error, not something to pass over.
        if first[0].startswith("#") or filled == 1:
            return True
        return any(_is_header(rows[i], rows[i + 1 :]) for i in range(1, min(len(rows), 10)))
    shown = min(width, len(first))
    if 2 * filled <= shown and (filled == 1 < shown - 1):
        return any(sum(map(bool, row)) > 1 for row in rows[1:10])
    if first[0].startswith("# ") or (2 * filled <= shown and first[0]):
        return any(_is_header(rows[i], rows[i + 1 :]) for i in range(1, min(len(rows), 4)))
    return False


def _is_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether most columns that hold numbers, or codes with digits, have a word on top."""
    votes = []
    for column, cell in enumerate(row):
        cells = [other[column] for other in below[:30] if len(other) == len(row)]
        cells = [each for each in cells if each not in MISSING_NUMBER]
        if not cells or cell in MISSING_NUMBER:
            continue
        if all(map(NUMBER.fullmatch, cells)):
            votes.append(not NUMBER.fullmatch(cell))
        elif all(re.search(r"\d", each) for each in cells):
            votes.append(not re.search(r"\d", cell))
    return 2 * sum(votes) > len(votes)
