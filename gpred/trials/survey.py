"""How the columns of a table divide its records: what nests in what, and what crosses evenly."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import pandas as pd

from gpred.model.columns import as_factor, parse_numbers


class Survey:
    """A list of columns stands for its *cells*, the combinations of their labels that occur.

    A blank counts as one more label, and no columns make one cell of all the records.
    """

    def __init__(self, data: pd.DataFrame) -> None:
        factors = {str(name): as_factor(values, sort=False) for name, values in data.items()}
        self.n = len(data)
        self.rows = np.arange(self.n)
        self.codes = {name: factor.codes for name, factor in factors.items()}
        self.labels = {name: factor.levels for name, factor in factors.items()}
        self.numbers: dict[str, np.ndarray] = {}
        self.strays: dict[str, list[str]] = {}  # The words in a column of numbers.
        for name, values in data.items():
            numbers, text = parse_numbers(values)
            # A stray word does not spoil a column of numbers, and is pointed out.
            if len(text) < 0.25 * np.isfinite(numbers).sum():
                self.numbers[str(name)] = numbers
                self.strays[str(name)] = list(dict.fromkeys(map(str, values.iloc[text])))
        self.found: dict[frozenset[str], np.ndarray] = {}  # The cells that were asked for.

    def among(self, chosen: np.ndarray) -> "Survey":
        """The same columns, for the records of a mask."""
        if chosen.all():
            return self
        part = copy(self)
        part.n, part.rows, part.found = int(chosen.sum()), self.rows[chosen], {}
        part.codes = {name: codes[chosen] for name, codes in self.codes.items()}
        part.numbers = {name: values[chosen] for name, values in self.numbers.items()}
        return part

    def known(self, *columns: str) -> np.ndarray:
        """Which records have a label in each of the columns."""
        return np.all([np.ones(self.n, bool), *(self.codes[c] >= 0 for c in columns)], axis=0)

    def cells(self, *columns: str) -> np.ndarray:
        """Each record's cell, numbered from 0."""
        if (key := frozenset(columns)) not in self.found:
            cells = np.zeros(self.n, dtype=np.int64)
            for name in key:
                cells = pd.factorize(cells * (len(self.labels[name]) + 1) + self.codes[name] + 1)[0]
            self.found[key] = cells
        return self.found[key]

    def sizes(self, *columns: str) -> np.ndarray:
        """The number of records in each cell."""
        return np.bincount(self.cells(*columns))

    def count(self, *columns: str) -> int:
        return int(self.cells(*columns).max(initial=-1)) + 1

    def repeats(self, *columns: str) -> int:
        """The records beyond the first of each cell."""
        return self.n - self.count(*columns)

    def levels_within(self, columns: Sequence[str], *others: str) -> np.ndarray:
        """How many combinations of the others each cell holds."""
        first = np.unique(self.cells(*columns, *others), return_index=True)[1]
        return np.bincount(self.cells(*columns)[first])

    def is_whole(self, name: str) -> bool:
        """Whether a column holds whole numbers."""
        return name in self.numbers and not np.nansum(self.numbers[name] % 1)

    def determines(self, columns: Sequence[str], *others: str, slack: float = 0.0) -> bool:
        """Whether the others are constant within each cell, in all but a share of the cells."""
        return self.count(*columns, *others) <= (1 + slack) * self.count(*columns)

    def is_constant_within(self, columns: Sequence[str], name: str, slack: float = 0.0) -> bool:
        """Whether the cells determine a column, with enough repeats for that to be no chance."""
        part = self.among(self.known(name))
        repeats = part.repeats(*columns)
        changes = part.count(*columns, name) - part.count(*columns)
        by_chance = repeats * (1 - ((part.sizes(name) / max(part.n, 1)) ** 2).sum())
        return by_chance >= 3 and changes <= slack * min(by_chance, part.count(*columns))

    def links(self, first: Sequence[str], second: Sequence[str]) -> bool:
        """Whether the cells of one join all those of the other, as shared entries join trials."""
        from scipy.sparse import coo_array, csgraph

        size = self.count(*first) + self.count(*second)
        ends = self.cells(*first), self.count(*first) + self.cells(*second)
        graph = coo_array((np.ones(self.n), ends), (size, size))
        return bool(csgraph.connected_components(graph, directed=False)[0] == 1)

    def fewest(self, columns: Sequence[str]) -> list[str]:
        """As few of the columns as give the same cells. Earlier ones are preferred."""
        for name in columns:
            if self.count(name) == self.count(*columns) > 1:
                return [name]
        kept = list(columns)
        for name in reversed(columns):
            if self.determines(rest := [other for other in kept if other != name], name):
                kept = rest
        return kept

    def crossing(
        self, first: Sequence[str], second: str, within: Sequence[str] = ()
    ) -> tuple[float, int]:
        """Pearson's χ² of two factors within some cells, and its degrees of freedom.

        Their ratio is near 0 for factors that were crossed by design, and near 1 for chance.
        """

        def size(*columns: str) -> np.ndarray:
            return self.sizes(*within, *columns)[self.cells(*within, *columns)].astype(float)

        statistic = (size() * size(*first, second) / size(*first) / size(second)).sum() - self.n
        df = (self.levels_within(within, *first) - 1) @ (self.levels_within(within, second) - 1)
        return max(statistic, 0.0), int(df)

    def runs(self, *columns: str) -> np.ndarray:
        """The lengths of the stretches of neighbouring records that are in one cell."""
        ends = np.flatnonzero(np.diff(self.cells(*columns), append=-1))
        return np.diff(ends, prepend=-1)

    def comes_in_runs(self, *columns: str) -> bool:
        """Whether the records of a cell stand together in the file, far beyond chance."""
        runs, by_chance = (
            self.runs(*columns),
            self.n * (1 - ((self.sizes(*columns) / self.n) ** 2).sum()),
        )
        return bool(len(runs) < 0.65 * by_chance and np.mean(runs == 1) < 0.2)

    def explained(self, trait: str, name: str, within: Sequence[str] = ()) -> tuple[float, float]:
        """The share of a trait's variance within some cells that a column explains, and its p."""
        from scipy.special import fdtrc

        part = self.among(np.isfinite(self.numbers[trait]))
        values = part.numbers[trait]

        def left(*columns: str) -> tuple[float, int]:
            cells = part.cells(*columns)
            means = np.bincount(cells, values) / part.sizes(*columns)
            return float(((values - means[cells]) ** 2).sum()), part.repeats(*columns)

        (before, df), (after, df_left) = left(*within), left(*within, name)
        if not (df > df_left > 0 and after > 0):
            return 0.0, 1.0
        ratio = (before - after) / (df - df_left) / (after / df_left)
        return 1 - (after / df_left) / (before / df), float(fdtrc(df - df_left, df_left, ratio))
