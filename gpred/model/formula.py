"""A formula becomes responses and a design of fixed effects.

Sums of plain columns and C(column) are built here, which is quick and keeps a factor of 100,000
levels sparse. Whatever has functions or interactions goes to formulaic, and gets the same names.
"""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.errors import ModelError, listing
from gpred.model.columns import Factor, as_factor, as_numbers, column, parse_numbers
from gpred.model.specs import as_names
from gpred.model.term import Design

_QUOTED = r"`([^`]+)`|Q\(\s*['\"](.+?)['\"]\s*\)"
_NAME = r"(?<![\w.'\"])[^\W\d]\w*(?![\w.'\"]|\s*\(|\s*=(?!=))"
_DENSE_ENTRIES = 20_000_000


@dataclass(frozen=True)
class FixedDesign:
    X: Design
    names: list[str]
    terms: list[str]  # The formula's term that each column belongs to.


def is_wide(n: int, p: int) -> bool:
    """Whether a design of this size is kept sparse."""
    return p > 300 or n * p > _DENSE_ENTRIES


def read_formulas(formula: str | Sequence[str], data: pd.DataFrame) -> dict[str, tuple[Any, str]]:
    """For each trait, its values and the right-hand side of its formula."""
    traits: dict[str, tuple[Any, str]] = {}
    for text in as_names(formula):
        masked, aliases = _mask(text, data.columns.tolist()) if isinstance(text, str) else ("", {})
        left, tilde, right = masked.partition("~")
        if not tilde or "~" in right or not left.strip() or not right.strip():
            raise ModelError(f"The formula {text!r} should read like 'yield ~ 1' or 'y ~ C(site)'.")
        if "|" in right:
            raise ModelError(
                f"The formula {text!r} holds a random term. State fixed effects here, and random "
                "terms as random={'name': gpred.Random('column')}, or under `random` in a config."
            )
        for part in _summands(left):
            name = _unmask(part, aliases)
            if name in traits:
                raise ModelError(f"The trait {name!r} is named twice.")
            traits[name] = (_response(part, aliases, data), _unmask(right.strip(), aliases, "`"))
    if not traits:
        raise ModelError("The model needs a formula, such as 'yield ~ 1'.")
    return traits


def _response(part: str, aliases: dict[str, str], data: pd.DataFrame) -> np.ndarray:
    if part in aliases or "(" not in part:
        return as_numbers(column(data, aliases.get(part, part)), "trait")
    used = {n: as_numbers(column(data, aliases.get(n, n)), "trait") for n in _names(part)}
    whole = ~np.isnan(np.column_stack(list(used.values()))).any(axis=1)
    values = np.full(len(data), np.nan)
    table = pd.DataFrame(used)[whole]
    values[whole] = _formulaic(f"0 + {part}", table, aliases).X.toarray()[:, 0]
    return values


def _mask(text: str, columns: Sequence[Any]) -> tuple[str, dict[str, str]]:
    """Stand a plain name in for each column whose own is quoted, a keyword or not a Python name."""
    awkward = [
        name
        for name in columns
        if isinstance(name, str)
        and name in text
        and (keyword.iskeyword(name) or not name.isidentifier())
        and name.strip() not in ("", "0", "1", "2", "3")
    ]
    bare = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True))) or "(?!)"
    aliases: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        name = next(group for group in match.groups() if group)
        known = {column: key for key, column in aliases.items()}
        key = known.get(name, f"_column{len(aliases)}_")
        aliases[key] = name
        return key

    return re.sub(rf"{_QUOTED}|(?<![\w.])({bare})(?![\w.])", alias, text), aliases


def _unmask(text: str, aliases: dict[str, str], quote: str = "") -> str:
    if not aliases:
        return text
    return re.sub(r"_column\d+_", lambda match: quote + aliases[match[0]] + quote, text)


def _summands(text: str) -> list[str]:
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "+" and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts]


def _names(text: str) -> list[str]:
    """The variables of a formula, as opposed to its functions, strings and keyword arguments."""
    text = re.sub(r"'[^']*'|\"[^\"]*\"", "''", text)
    return [n for n in dict.fromkeys(re.findall(_NAME, text)) if n not in ("True", "False", "None")]


def formula_columns(text: str, columns: Sequence[Any]) -> list[str]:
    """The columns that a right-hand side names, given those that the data have."""
    masked, aliases = _mask(text, columns)
    return [aliases.get(name, name) for name in _names(masked)]


class FixedEffects:
    """The right-hand side of a formula, with the columns that it uses."""

    def __init__(self, text: str, data: pd.DataFrame, slopes: Sequence[str] = ()) -> None:
        masked, self._aliases = _mask(text, data.columns.tolist())
        self._text = re.sub(r"(?<![\w.])(as\.factor|factor|c)\(", "C(", masked)
        if "." in _summands(self._text) or re.search(r"\w\([^()]*\^", self._text):
            raise ModelError(
                f"In {text!r}: name each fixed effect instead of '.', and write a power as I(x**2)."
            )
        self.notes: list[str] = []
        self.variables: dict[str, Factor | np.ndarray] = {}
        self.missing: dict[str, np.ndarray] = {}
        outside_calls = _names(re.sub(r"\w+\([^()]*\)", "1", self._text))
        outside_C = _names(re.sub(r"\bC\(\s*\w+\s*\)", "1", self._text))
        for key in _names(self._text):
            name = self._aliases.get(key, key)
            values = column(data, name)
            variable = self._read(values) if key in outside_C else as_factor(values)
            if isinstance(variable, Factor):
                self.missing[name] = variable.codes < 0
            else:
                self.missing[name] = np.isnan(variable)
                if key in outside_calls and name not in slopes:
                    self._note_codes(name, variable[~self.missing[name]])
            self.variables[key] = variable

    def _read(self, values: pd.Series) -> Factor | np.ndarray:
        """Numbers are a covariate and text is a factor, unless the text is spoilt numbers."""
        if values.dtype.kind in "iuf":
            return as_numbers(values, "covariate")
        factor = as_factor(values)
        if not isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.kind != "b":
            numbers, text = parse_numbers(pd.Series(factor.levels))
            few_words = len(text) < 0.2 * len(numbers)
            if few_words and (np.nansum(numbers % 1) > 0 or (len(text) and len(numbers) > 20)):
                return as_numbers(values, "covariate (put it in C() if it is a factor)")
            if len(numbers) > 2 and not len(text):
                self.notes.append(
                    f"{values.name!r} holds whole numbers as text, and is taken as a factor of "
                    f"{len(numbers):,} levels. C({values.name}) says that this is meant; for a "
                    "slope, make the column numeric."
                )
        return factor

    def _note_codes(self, name: str, values: np.ndarray) -> None:
        distinct = np.unique(values)
        if len(distinct) < 2 or (distinct % 1).any() or len(values) < 2 * len(distinct):
            return
        named_like_one = re.search("year|loc|site|env|herd|block|rep|trial|group", name.casefold())
        consecutive = distinct[-1] - distinct[0] < 1.5 * len(distinct) and distinct[0] in (0, 1)
        if named_like_one or 2 < len(distinct) <= (40 if consecutive else 12):
            self.notes.append(
                f"{name!r} holds {len(distinct)} different whole numbers and is taken as a slope. "
                f"C({name}) makes it a factor; I({name}) keeps the slope without this warning."
            )

    def design(self, rows: np.ndarray) -> FixedDesign:
        """X for these rows, none of which has a missing value. Levels they lack get no column."""
        variables: dict[str, Any] = {}
        for key, variable in self.variables.items():
            if not isinstance(variable, Factor):
                variables[key] = variable[rows]
                continue
            variables[key] = variable.take(rows).present()
            if len(lost := variable.levels.difference(variables[key].levels, sort=False)):
                name = self._aliases.get(key, key)
                self.notes.append(
                    f"No record is left for {listing(lost)} of {name!r}, so the fixed effects of "
                    "those levels are dropped."
                )
        summands = _summands(re.sub(r"-\s*1\b", "+ 0", self._text).strip().lstrip("+"))
        if all(re.fullmatch(r"[01]|[^\W\d]\w*|C\(\s*\w+\s*\)", part) for part in summands):
            return self._main_effects(list(dict.fromkeys(summands)), variables, len(rows))
        for key, variable in variables.items():
            if isinstance(variable, Factor):
                variables[key] = pd.Categorical.from_codes(variable.codes, variable.levels)
            elif not (variable % 1).any() and re.search(rf"\bC\(\s*{key}\b", self._text):
                variables[key] = variable.astype(np.int64)  # Its levels are 2, not 2.0.
        return _formulaic(self._text, pd.DataFrame(variables, range(len(rows))), self._aliases)

    def _main_effects(self, summands: list[str], variables: dict[str, Any], n: int) -> FixedDesign:
        everyone, constant = np.arange(n), "0" not in summands
        names, terms = ["Intercept"] * constant, ["Intercept"] * constant
        entries = [(everyone, np.zeros(n, dtype=int), np.ones(n))] * constant
        for part in summands:
            if part in ("0", "1"):
                continue
            label, variable = _unmask(part, self._aliases), variables[_names(part)[0]]
            if "(" in part and not isinstance(variable, Factor):
                variable = as_factor(pd.Series(variable))
            if isinstance(variable, Factor):
                rows = np.flatnonzero(variable.codes >= constant)
                columns = variable.codes[rows] - constant + len(names)
                entries.append((rows, columns, np.ones(len(rows))))
                prefix = "T." * constant
                names += [f"{label}[{prefix}{level}]" for level in variable.levels[int(constant) :]]
                constant = True
            else:
                entries.append((everyone, np.full(n, len(names)), variable))
                names.append(label)
            terms += [label] * (len(names) - len(terms))
        if not names:
            return FixedDesign(np.zeros((n, 0)), [], [])
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        if is_wide(n, len(names)):
            X = sparse.csr_array((values, (rows, columns)), shape=(n, len(names)))
        else:
            X = np.zeros((n, len(names)))
            X[rows, columns] = values
        return FixedDesign(X, names, terms)


def _formulaic(text: str, table: pd.DataFrame, aliases: dict[str, str]) -> FixedDesign:
    from formulaic import model_matrix

    shown = _unmask(text, aliases)
    try:
        with np.errstate(all="ignore"):
            context = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos}
            matrix = model_matrix(text, table, context=context, output="sparse", na_action="ignore")
    except Exception as error:  # A formula is code, and can fail in any way.
        cause = _unmask(str(error).splitlines()[0], aliases)
        raise ModelError(f"The formula {shown!r} cannot be evaluated: {cause}") from error
    spec = matrix.model_spec
    names = [_unmask(name, aliases) for name in spec.column_names]
    terms = [
        "Intercept" if str(term) == "1" else _unmask(str(term), aliases)
        for term, columns in spec.term_indices.items()
        for _ in columns
    ]
    X = sparse.csr_array(matrix.tocsr(), dtype=float)
    if len(wrong := X.indices[~np.isfinite(X.data)]):
        raise ModelError(
            f"{names[wrong[0]]} is not a finite number for {np.sum(wrong == wrong[0]):,} records, "
            "as with the logarithm of zero. Correct those records, or change the formula."
        )
    return FixedDesign(X, names, terms)
