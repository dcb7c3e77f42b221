"""Which records train and which are tested, fold by fold.

Folds come from the table and the seed alone, by hashing labels. So they are the same for every
model, and whatever the order of the rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np
import pandas as pd

from gpred.errors import ModelError, listing, nearest, warn
from gpred.model.columns import Factor, as_factor, column, parse_numbers
from gpred.model.specs import as_names
from gpred.validation.cutoff import before_cutoff
from gpred.validation.scheme import Scheme


@dataclass(frozen=True)
class Split:
    """Masks of the table's rows × traits. A record may be in neither."""

    repeat: int
    fold: int | str
    train: np.ndarray
    test: np.ndarray


class Splitter:
    def __init__(
        self,
        scheme: Scheme,
        data: pd.DataFrame,
        responses: dict[str, np.ndarray],
        unit: Sequence[str],
        seed: int,
        diallel: bool = False,
    ) -> None:
        self.scheme, self.seed, self.traits = scheme, seed, list(responses)
        self.columns = list(unit)
        self.factors = [as_factor(column(data, name)) for name in sorted(unit)]
        self.recorded = ~np.isnan(np.column_stack(list(responses.values())))
        self.used = self.recorded.any(axis=1) & np.all([f.codes >= 0 for f in self.factors], axis=0)
        self.column = None if scheme.column is None else as_factor(column(data, scheme.column))
        if self.column is not None and (count := int((self.used & (self.column.codes < 0)).sum())):
            fate = "are left out" if scheme.kind == "forward" else "always train"
            warn(f"{count:,} records have no {scheme.column!r}, so they {fate}.")
        if self.column is not None and scheme.cutoff is not None:
            periods = column(data, str(scheme.column))
            self._before = before_cutoff(periods, self.column, scheme.cutoff)
        elif scheme.kind == "forward":
            self._check_order(column(data, str(scheme.column)))
        self.unit = self._units(data, responses, diallel)

    def _check_order(self, periods: pd.Series) -> None:
        """Sorted as text, C10 comes before C8, and the future would train the past."""
        assert self.column is not None
        levels = self.column.levels
        ordered = periods.dtype.kind == "M" or getattr(periods.dtype, "ordered", False)
        iso = levels.str.match(r"\d{4}(\D|$)").all() and levels.str.len().nunique() == 1
        iso = iso and levels.str.fullmatch(r"[\d\W]+").all()
        if not (ordered or iso) and len(parse_numbers(pd.Series(levels))[1]):
            raise ModelError(
                f"The order in time of {listing(levels, 3)} in {periods.name!r} is not plain. Use "
                "numbers, dates such as 2024-05-31, or an ordered Categorical."
            )

    def _units(self, data: pd.DataFrame, responses: dict[str, np.ndarray], diallel: bool) -> Factor:
        """In a diallel a×b and b×a are one unit, so that a reciprocal cross cannot leak."""
        if self.factors:
            parts = zip(*(factor.labels()[self.used] for factor in self.factors), strict=True)
            rows = list(parts)
            apart = set() if diallel else set(rows)
            labels = [
                "\t".join(sorted(each) if len(each) == 2 and each[::-1] not in apart else each)
                for each in rows
            ]
        else:  # A record is named by all that it holds but its traits, and then by its turn.
            rest = data.drop(columns=[name for name in responses if name in data])[self.used]
            content = pd.util.hash_pandas_object(rest.assign(_=0), index=False).astype(str)
            labels = list(
                content + "#" + content.groupby(content.to_numpy()).cumcount().astype(str)
            )
        codes = np.full(len(data), -1)
        codes[self.used], levels = pd.factorize(np.array(labels, dtype=object), sort=True)
        return Factor(codes, pd.Index(levels, dtype=object))

    def __iter__(self) -> Iterator[Split]:
        kind = self.scheme.kind
        make = {
            "kfold": self._kfold,
            "CV1": self._kfold,
            "T2": self._both_parents,
            "CV2": self._cells,
        }
        make |= {"T1": self._new_parents, "T0": self._new_parents, "forward": self._forward}
        for repeat in range(1, self.scheme.repeats + 1):
            for fold, hidden, test in make.get(kind, self._each_level)(repeat):
                hidden, test = (mask.reshape(len(self.used), -1) for mask in (hidden, test))
                for masked in self._masked_traits():
                    train = self.recorded & ~(hidden & masked)
                    yield Split(repeat, fold, train, self.recorded & test & masked)

    def _masked_traits(self) -> np.ndarray:
        """One row for each fit of a fold."""
        keep = self.scheme.keep_traits
        if keep is True:
            return np.eye(len(self.traits), dtype=bool)
        for name in as_names(keep or None):
            if name not in self.traits:
                raise ModelError(
                    f"keep_traits names {name!r}, which is no trait. {nearest(name, self.traits)}"
                )
        return ~np.isin(self.traits, as_names(keep or None))[None]

    def _ranks(self, labels: Sequence[str], repeat: int) -> np.ndarray:
        salt = f"{self.seed}/{repeat}/".encode()
        digests = b"".join(
            blake2b(salt + label.encode(), digest_size=8).digest() for label in labels
        )
        return np.argsort(np.argsort(np.frombuffer(digests, "<u8")))

    def _deal(self, count: int, what: str, *keys: np.ndarray) -> np.ndarray:
        """Folds in turn, down the order that the keys give, the last key first."""
        if count < self.scheme.fold_count:
            raise ModelError(
                f"{count} {what} cannot fill {self.scheme.fold_count} folds. Use fewer folds."
            )
        folds = np.empty(count, dtype=int)
        folds[np.lexsort(keys)] = np.arange(count) % self.scheme.fold_count
        return folds

    Folds = Iterator[tuple[int | str, np.ndarray, np.ndarray]]  # A label; hidden; tested.

    def _kfold(self, repeat: int) -> Folds:
        levels = self.unit.levels
        folds = self.unit.through(self._deal(len(levels), "genotypes", self._ranks(levels, repeat)))
        for fold in range(self.scheme.fold_count):
            yield fold + 1, folds == fold, folds == fold

    def _each_level(self, repeat: int) -> Folds:
        factor = self.unit if self.column is None else self.column
        codes = np.where(self.used, factor.codes, -1)
        if len(levels := np.unique(codes[codes >= 0])) < 2:
            raise ModelError(
                f"{self.scheme.column or 'The unit'!r} has one level, so nothing can be left out."
            )
        if self.scheme.kind == "given":
            spread = pd.Series(codes[codes >= 0]).groupby(self.unit.codes[codes >= 0]).nunique()
            if len(split := self.unit.levels[spread.index[spread > 1]].str.replace("\t", " × ")):
                warn(
                    f"The given folds put the records of {listing(split)} in more than one fold, "
                    "so the accuracy is not that for new genotypes."
                )
        for at, level in enumerate(levels, 1):
            yield (
                at if self.column is None else _plain(factor.levels[level]),
                codes == level,
                codes == level,
            )

    def _forward(self, repeat: int) -> Folds:
        assert self.column is not None
        if self.scheme.cutoff is not None:
            side = np.where(self.used, self.column.through(self._before.astype(int)), -1)
            seen = np.isin(self.unit.codes, self.unit.codes[side == 1]) & self.scheme.new_only
            yield 1, side != 1, (side == 0) & ~seen
            return
        numbers, text = parse_numbers(pd.Series(self.column.levels))
        order = np.arange(len(numbers)) if len(text) else np.argsort(numbers)
        period = np.where(self.used, self.column.through(np.argsort(order)), -1)
        for now in np.unique(period[period >= 0])[1:]:
            earlier, test = (period >= 0) & (period < now), period == now
            if self.scheme.new_only:
                test &= ~np.isin(self.unit.codes, self.unit.codes[earlier])
            yield _plain(self.column.levels[order[now]]), ~earlier, test

    def _parents(self) -> list[Factor]:
        if len(self.factors) != 2:
            raise ModelError(f"Type {self.scheme.kind!r} needs the two parent columns as its unit.")
        return self.factors

    def _trained(self, train: np.ndarray) -> np.ndarray:
        """How many of each row's parents have a training record on their own side."""
        return np.sum(
            [np.isin(p.codes, p.codes[train & self.used]) for p in self._parents()], axis=0
        )

    def _both_parents(self, repeat: int) -> Folds:
        for fold, hidden, _ in self._kfold(repeat):
            yield fold, hidden, hidden & (self._trained(~hidden) == 2)

    def _new_parents(self, repeat: int) -> Folds:
        """A fold hides some parents of each side, with all their crosses."""
        sides = [parent.levels[np.unique(parent.codes[self.used])] for parent in self._parents()]
        names = sides[0].append(sides[1]).unique()
        role = names.isin(sides[0]) + 2 * names.isin(sides[1])
        dealt = self._deal(len(names), "parents", self._ranks(names, repeat), role)
        folds = [
            p.through(np.append(dealt, -1)[names.get_indexer(p.levels)]) for p in self._parents()
        ]
        for fold in range(self.scheme.fold_count):
            new = np.sum([side == fold for side in folds], axis=0)
            test = (
                new == 2
                if self.scheme.kind == "T0"
                else (new == 1) & (self._trained(new == 0) == 1)
            )
            yield fold + 1, new > 0, test & self.used

    def _cells(self, repeat: int) -> Folds:
        """A genotype's environments go to different folds, so it is always seen in another."""
        if self.column is None and len(self.traits) == 1:
            raise ModelError("CV2 needs column=, the environment, or a model of several traits.")
        places = pd.Index(self.traits) if self.column is None else self.column.levels
        place = np.arange(len(places))[None] if self.column is None else self.column.codes[:, None]
        present = self.recorded & self.used[:, None] & (place >= 0)
        keys = np.where(present, self.unit.codes[:, None] * len(places) + place, -1)
        cells = np.unique(keys[present])
        line, where = np.divmod(cells, len(places))
        names = [f"{a}\t{b}" for a, b in zip(self.unit.levels[line], places[where], strict=True)]
        line_rank = self._ranks(self.unit.levels, repeat)[line]
        dealt = self._deal(len(cells), "records", self._ranks(names, repeat), line_rank)
        for fold in range(self.scheme.fold_count):
            seen_elsewhere = np.isin(line, line[dealt != fold])
            hidden = np.isin(keys, cells[(dealt == fold) & seen_elsewhere])
            yield fold + 1, hidden, hidden


def _plain(label: str) -> int | str:
    return int(label) if label.isdecimal() and label == str(int(label)) else label
