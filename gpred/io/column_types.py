"""Which columns of a table are numbers, without turning an ID into one."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.data.cells import MISSING, MISSING_NUMBER, as_number, restore
from gpred.data.headings import names_individuals
from gpred.data.id_damage import ERROR_VALUE, check_ids
from gpred.data.ids import as_id, as_ids
from gpred.errors import listing, warn

_ID_NAME = re.compile(
    r"(.*[\W_])?(g?id|[fi]id|name|line|geno(type)?|sample|animal|ind(ividual)?|taxa|entry|variety"
    r"|accession|clone|hybrid|cross|family|sire|dam|(fe)?male|parent|level|tag)[\W_]?(id|\d)?",
    re.IGNORECASE,
)
# Cells are searched as one text, a line each, which is far quicker than one by one.
_NOT_DIGITS = re.compile(r"[^0-9eE+\-.,\n]")
_LEADING_ZERO = re.compile(r"\n0\d+\n")
_LONG_INTEGER = re.compile(r"\n\d{16,}\n")
_BARE_EXPONENT = re.compile(r"\n\d+[eE]\d+\n")
# Groups of digits that cannot be anything else: 1 234, 1,234.5 and 1.234,5.
_THOUSANDS = re.compile(
    r"\n-?[1-9]\d{0,2}(?:([ \xa0\u202f'’])\d{3}(?:\1\d{3})*(?:[.,]\d+)?"
    r"|([.,])\d{3}(?:\2\d{3})*(?!\2)[.,]\d+)(?=\n)"
)
_GROUPED = r"\n[-+]?[1-9]\d{0,2}%s\d{3}(?=\n)"


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def text_cells(
    cells: np.ndarray, untidy: bool, missing: frozenset[str] = frozenset({""})
) -> pd.Series:
    """A column as it is written, with NaN where it is missing."""
    column = pd.Series(_trimmed(cells, untidy), dtype=object, copy=False)
    absent = column.isin(missing).to_numpy()
    values = column.to_numpy()
    if untidy:
        values = np.array([restore(cell) for cell in values.tolist()], dtype=object)
    if absent.any():
        values = np.where(absent, np.nan, values)
    return pd.Series(values, dtype=object, copy=False)


def _trimmed(cells: np.ndarray, untidy: bool) -> np.ndarray:
    if not untidy:
        return cells
    tidy = [cell.strip() if cell.isascii() else as_id(cell) for cell in cells.tolist()]
    return np.array(tidy, dtype=object)


def _error_values(cells: np.ndarray) -> list[str]:
    text = "".join(cells)
    return list(filter(ERROR_VALUE.fullmatch, cells)) if "#" in text or "Err:" in text else []


@dataclass
class Columns:
    """Turns the columns of one file, read as text, into what they hold."""

    path: str
    missing: frozenset[str]
    decimal: str | None  # Stated, or shown by the file's separator or other cells.
    stated: bool
    untidy: bool  # Whether any cell may need trimming, normalising or restoring.

    def text(self, cells: np.ndarray, missing: frozenset[str] = frozenset({""})) -> pd.Series:
        return text_cells(cells, self.untidy, missing | self.missing)

    def checked_ids(self, name: str, cells: np.ndarray, perhaps: bool) -> np.ndarray:
        """A column that holds IDs, or ``perhaps`` does, with no error value left as one."""
        surely = is_id_name(name) or names_individuals(name)
        if not (surely or perhaps):
            return cells
        labels = _trimmed(pd.unique(cells), self.untidy)
        labels = labels[~pd.Index(labels, dtype=object).isin(MISSING | self.missing)]
        check_ids(labels, f"{self.path}, column {name!r}", surely)
        errors = _error_values(labels)
        return (
            np.where(pd.Index(_trimmed(cells, self.untidy)).isin(errors), "", cells)
            if errors
            else cells
        )

    def infer(self, name: str, cells: np.ndarray, first: bool, numeric: bool) -> pd.Series:
        codes, spellings = pd.factorize(cells)
        spellings = _trimmed(spellings, self.untidy)
        errors = set(_error_values(spellings)) - MISSING - self.missing
        absent = pd.Index(spellings, dtype=object).isin(MISSING_NUMBER | self.missing | errors)
        if errors:
            rows = np.flatnonzero(pd.Index(spellings, dtype=object).isin(errors)[codes])
            warn(
                f"{self.path}: column {name!r} has the spreadsheet error {listing(sorted(errors))} "
                f"in {len(rows):,} rows, first in data row {rows[0] + 1:,}. Those cells were taken "
                "as missing. Mend their formulas, or name the error in missing=."
            )
        numbers = self._numbers(name, spellings[~absent], first, numeric)
        if numbers is None:
            return self.text(cells, MISSING | errors)
        values = np.full(len(spellings), np.nan)
        values[~absent] = numbers
        for code in self.missing:  # -9 is missing when it is spelled -9.00, too.
            values[values == as_number(code)] = np.nan
        whole = not re.search(r"[.,eEn]", "".join(spellings)) and not np.isnan(values).any()
        return pd.Series((values.astype(np.int64) if whole else values)[codes], copy=False)

    def _numbers(
        self, name: str, spellings: np.ndarray, first: bool, numeric: bool
    ) -> np.ndarray | None:
        """The values of these distinct cells, or None if they are better kept as text."""
        if not len(spellings):
            return np.empty(0)
        text = "\n" + "\n".join(spellings).replace("−", "-") + "\n"
        if not (first or is_id_name(name)):
            text = _THOUSANDS.sub(lambda cell: cell[0].replace(cell[1] or cell[2], ""), text)
        if _NOT_DIGITS.search(re.sub(r"\n-?[iI]nf(?=\n)", "", text) if "nf" in text else text):
            return None
        try:
            numbers = np.array(text[1:-1].replace(",", ".").split("\n"), dtype=float)
        except ValueError:
            return None
        if len(numbers) != len(spellings) or not self._plain_decimals(name, text):
            return None
        if numeric:
            return numbers
        fractions = "." in text or "," in text
        if _LONG_INTEGER.search(text) and not fractions:
            return None
        if is_id_name(name):
            whole = (np.abs(numbers) < 2**53).all() and (numbers == np.rint(numbers)).all()
            ids = as_ids(numbers.astype(np.int64) if whole else numbers)
            return numbers if (ids.to_numpy() == spellings).all() else None
        if "\n-" in text:
            return numbers
        if (first or not fractions) and (_LEADING_ZERO.search(text) or _BARE_EXPONENT.search(text)):
            return None
        if not (fractional := numbers != np.rint(numbers)).any():
            return numbers
        twins = pd.Index(numbers).duplicated(keep=False) & fractional
        if twins.any() and len(alike := set(spellings[twins])) > len(set(numbers[twins])):
            if not first:
                warn(
                    f"{self.path}: column {name!r} spells one number in several ways "
                    f"({listing(sorted(alike), 2)}), as IDs may, so it was kept as text. If it "
                    "holds measurements, name it in numeric=, or write them all alike."
                )
            return None
        return numbers

    def _plain_decimals(self, name: str, text: str) -> bool:
        """Whether the column's points or commas can only be decimal marks."""
        for mark in ",.":
            if mark not in text or mark == self.decimal or (mark == "." and not self.decimal):
                continue
            if len(re.findall(_GROUPED % re.escape(mark), text)) == text.count(mark):
                cell = re.findall(_GROUPED % re.escape(mark), text)[0].strip()
                warn(
                    f"{self.path}: in column {name!r}, {cell!r} may be a decimal or thousands, so "
                    "the column was kept as text. Give decimal='.' or decimal=',', and save the "
                    "numbers without thousands separators."
                )
                return False
            if self.stated:
                return False
        return True
