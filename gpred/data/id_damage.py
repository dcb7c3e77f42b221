"""What spreadsheets and R do to IDs: exponents, dates, lost digits and error values."""

import re
from collections.abc import Iterable
from decimal import Decimal

from gpred.errors import listing, warn

# In English, and as other languages spell them: #DIV/0!, #NAME?, #¡VALOR!, #NV, Err:502.
ERROR_VALUE = re.compile(r"#[¡¿]?[^\W\d][\w/.]{1,14}[!?]|#N/[ABD]|#NV|#{3,}|Err:5\d\d")
# Both programs write the sign, which an ID such as 1e5 lacks.
EXPONENT = re.compile(r"\d(?:[.,]\d+)?[eE]\+\d\d")
REMEDY = "Export the table again from its source, with the IDs stored as text."

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_SPELLED_DATE = rf"\d\d?[- ]{_MONTH}(?:[- ]\d\d(?:\d\d)?)?|{_MONTH}-\d\d"
_NUMERIC_DATE = (
    r"(?:19|20)\d\d-[01]\d-[0-3]\d(?:[ T]\d\d:\d\d:\d\d)?|[0-3]?\d[/.][0-3]?\d[/.](?:19|20)\d\d"
)


def written_out(label: str) -> str:
    """1e+05 as 100000, and any other label as it is."""
    if not EXPONENT.fullmatch(label):
        return label
    return f"{Decimal(label.replace(',', '.')):f}"


def check_ids(ids: Iterable[str], where: str, surely_ids: bool = True) -> None:
    if found := damage(ids, surely_ids):
        warn(f"{where}: {found} {REMEDY}")


def damage(ids: Iterable[str], surely_ids: bool = True) -> str:
    """A sentence on each kind of damage that these labels show, or nothing.

    Unless they are ``surely_ids``, they may be a column of dates or of measurements.
    """
    text = "\n" + "\n".join(ids) + "\n"  # Searched whole, since there may be millions.
    errors = _labels(ERROR_VALUE.pattern, text) if "#" in text or "Err:" in text else []
    exponents = _labels(EXPONENT.pattern, text) if "+" in text else []
    if exponents and not surely_ids and re.search(r"\n-|\n\d*[.,]\d+\n", text):
        exponents = []
    kinds = {
        "is a spreadsheet's error value": errors,
        "is a number that a spreadsheet or R has shortened to an exponent": exponents,
        "looks like a name that a spreadsheet has turned into a date": _dates(text, surely_ids),
        "ends in zeros where a spreadsheet has probably lost its last digits": _rounded(text),
    }
    return " ".join(f"The ID {listing(own, 3)} {what}." for what, own in kinds.items() if own)


def _labels(pattern: str, text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(rf"\n({pattern})(?=\n)", text)))


def _dates(text: str, surely_ids: bool) -> list[str]:
    """Dates among labels of another form. Among labels such as Exp-12, Mar-12 is a name."""
    if not any(mark in text for mark in "-/. "):
        return []
    dates = _labels(f"{_SPELLED_DATE}|{_NUMERIC_DATE}", text)
    if not dates:
        # A date that is formatted as a number again shows its count of days since 1900.
        days = _labels(r"4\d{4}", text) if "-" in text else []
        if not days:
            return []
        pairs = _labels(r"\d{1,4}-\d{1,4}", text)
        whole = len(set(text.split("\n")) - {"", *days, *pairs}) == 0
        return days if whole and len(pairs) > len(days) else []
    others = set(text.split("\n")) - {"", *dates}
    if not surely_ids and len(others) <= len(dates):
        return []
    if not others:
        return _labels(_SPELLED_DATE, text)
    forms = set(_forms(others))
    return [date for date, form in zip(dates, _forms(dates), strict=True) if form not in forms]


def _forms(labels: Iterable[str]) -> list[str]:
    text = re.sub(r"[A-Za-z]+", "a", "\n".join(labels))
    return re.sub(r"\d{1,3}", "9", text).split("\n")


def _rounded(text: str) -> list[str]:
    """A spreadsheet keeps 15 digits of a number, and writes only 6 of a long one to a CSV file."""
    long = _labels(r"[1-9]\d{11,}", text)
    for kept, least, zeros in ((15, 16, 3), (6, 12, 12)):
        tails = {label: label[kept:] for label in long if len(label) >= least}
        lost = "".join(tails.values())
        if len(lost) >= zeros and not lost.strip("0"):
            return list(tails)
    return []
