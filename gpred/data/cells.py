"""What the text of a cell means, in any table: a number, a missing value, or a word."""

import re
from collections.abc import Iterable

from gpred.data.ids import as_id

MissingCodes = str | float | Iterable[str | float] | None

MISSING = frozenset({"", ".", "NA", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "<NA>"})
# Between numbers these can only be missing; between words they may be names.
MISSING_NUMBER = MISSING | {"na", "Na", "NULL", "null", "None", "-", "–", "—", "?", "*"}

NUMBER = re.compile(r"[-+−]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)

_FORMULA = r"[-=+@]|(?:NA|NaN|nan|NAN|N/A|n/a|\.)$"
_NEEDS_DEFUSING = re.compile(rf"'*(?:{_FORMULA})")
_DEFUSED = re.compile(rf"'+(?:{_FORMULA})")


def as_number(cell: str) -> float | None:
    """The value of a cell with a decimal point or comma, or None if it is not a number."""
    return float(cell.replace(",", ".").replace("−", "-")) if NUMBER.fullmatch(cell) else None


def missing_codes(missing: MissingCodes) -> frozenset[str]:
    """A user's one or several codes for a missing value, as text."""
    if isinstance(missing, Iterable) and not isinstance(missing, str):
        return frozenset(map(as_id, missing))
    return frozenset(() if missing is None else [as_id(missing)])


def defuse(text: str) -> str:
    """An apostrophe before text that a spreadsheet would run, or a reader take as missing."""
    return "'" + text if _NEEDS_DEFUSING.match(text) and not NUMBER.fullmatch(text) else text


def restore(text: str) -> str:
    """Undo ``defuse``."""
    return text[1:] if text[:1] == "'" and _DEFUSED.match(text) else text
