"""The columns of a user's table, read as labels or as numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.data.cells import MISSING
from gpred.data.frames import as_frame
from gpred.data.ids import as_id, as_ids
from gpred.data.long_table import long_columns
from gpred.errors import InputError, ModelError, nearest

Table: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike]


class Factor(NamedTuple):
    """A column of labels: each row's position in ``levels``, or -1 where it has none."""

    codes: np.ndarray
    levels: pd.Index

    def take(self, rows: np.ndarray) -> "Factor":
        return Factor(self.codes[rows], self.levels)

    def labels(self) -> np.ndarray:
        return np.append(self.levels.to_numpy(), np.array([None]))[self.codes]

    def through(self, by_level: np.ndarray) -> np.ndarray:
        """Each row's entry of an integer array that has one a level; -1 stays -1."""
        return np.append(by_level, -1)[self.codes]

    def present(self) -> "Factor":
        """The same column, without the levels that no row has."""
        seen = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if seen.all():
            return self
        return Factor(self.through(np.cumsum(seen) - 1), self.levels[seen])


@dataclass(frozen=True)
class Rows:
    """Just those columns of a table that the random terms use."""

    n: int
    factors: Mapping[str, Factor]
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(
            len(rows),
            {name: factor.take(rows) for name, factor in self.factors.items()},
            {name: values[rows] for name, values in self.covariates.items()},
        )


def as_table(data: Table) -> pd.DataFrame:
    if isinstance(data := as_frame(data), pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The data make no table: {error}.") from None
    raise InputError(
        f"The data must be a DataFrame, not {type(data).__name__}. gpred.read_table reads a file."
    )


def column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        hint, long = nearest(name, data.columns), long_columns(data.columns)
        if long and name in set(data[long[0]]):
            hint = f"It is named in the column {long[0]!r}; widen_table() gives each trait its own."
        raise ModelError(f"The data have no column {name!r}. {hint}")
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"The data have two columns named {name!r}. Rename one.")
    return values


def as_factor(values: pd.Series, sort: bool = True) -> Factor:
    """Labels as text. Sorted, numbers go by value and a Categorical keeps its own order."""
    # Text in Arrow's form is coded there, so that only the distinct labels become objects.
    is_text = isinstance(values.dtype, pd.StringDtype)
    own_form = is_text or isinstance(values.dtype, pd.CategoricalDtype)
    plain = values.array if own_form else values.to_numpy()
    is_text = is_text or plain.dtype == object
    numeric = plain.dtype.kind in "iuf"
    if plain.dtype.kind == "i" and len(plain):
        low = int(plain.min())
        if int(plain.max()) - low < 2 * len(plain):  # Counting is quicker than hashing.
            counts = np.bincount(shifted := plain.astype(np.int64, copy=False) - low)
            (seen,) = counts.nonzero()
            counts[seen] = np.arange(len(seen))
            return Factor(counts[shifted], as_ids(seen + low))
    codes, uniques = pd.factorize(plain, sort=sort and not is_text)
    if numeric:
        return Factor(codes, as_ids(uniques))
    labels = as_ids(uniques)
    absent = labels.isin(MISSING)
    if (
        not (sort or absent.any())
        and (labels.to_numpy() == np.asarray(uniques, dtype=object)).all()
    ):
        return Factor(codes, labels)  # Unchanged labels are still distinct.
    levels = labels[~absent].unique()
    if sort and is_text:
        by_value = all(label.isdecimal() for label in levels)
        key = (
            (lambda label: (len(label.lstrip("0")), label.lstrip("0"), label)) if by_value else None
        )
        levels = pd.Index(sorted(levels, key=key), dtype=object)
    if levels.equals(labels):
        return Factor(codes, labels)
    return Factor(np.append(levels.get_indexer(labels), -1)[codes], levels)


def parse_numbers(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A column as floats, with NaN where it is missing or text, and the rows that are text."""
    if values.dtype.kind in "iufb":
        return values.to_numpy(dtype=float, na_value=np.nan), np.empty(0, dtype=int)
    codes, uniques = pd.factorize(values.to_numpy(dtype=object))
    numbers, is_text = np.full(len(uniques) + 1, np.nan), np.zeros(len(uniques) + 1, dtype=bool)
    for at, label in enumerate(map(as_id, uniques)):
        try:
            # Python would read 1_000 as a thousand.
            numbers[at] = np.nan if label in MISSING else float(label.replace("_", " "))
        except ValueError:
            is_text[at] = True
    return numbers[codes], np.flatnonzero(is_text[codes])


def as_numbers(values: pd.Series, role: str) -> np.ndarray:
    """A column as floats, with an error at the first thing that is not a number."""
    numbers, text = parse_numbers(values)
    wrong = text if len(text) else np.flatnonzero(np.isinf(numbers))
    if len(wrong):
        classes = role == "trait" and 0 < len(text) == int(values.count())
        hint = " If these are classes, number them in their order." * classes
        raise InputError(
            f"The {role} {values.name!r} holds {str(values.iloc[wrong[0]])!r} in data row "
            f"{wrong[0] + 1}, which is {'text and not a' if len(text) else 'not a finite'} number "
            f"({len(wrong):,} such rows). Correct it, or write NA if it is missing.{hint}"
        )
    return numbers


def joint_codes(factors: Iterable[Factor]) -> np.ndarray:
    """One code for each combination of labels, in their sorted order; -1 if any is missing."""
    first, *others = factors
    codes = first.codes.astype(np.int64)
    for other in others:
        whole = (codes >= 0) & (other.codes >= 0)
        pairs = codes[whole] * len(other.levels) + other.codes[whole]
        codes = np.full(len(codes), -1)
        codes[whole] = pd.factorize(pairs, sort=True)[0]
    return codes
