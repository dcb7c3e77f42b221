"""Which fixed factors lie within which, and the cells that an adjusted mean averages over."""

from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from gpred._resources import require_memory


class Nesting:
    """``cells`` has the codes of each factor, and ``terms`` the factors of each fixed term.

    A factor is within another if the formula has it only in that one's company, as in env/rep, or
    if the records have each of its levels with only one of the other's.
    """

    def __init__(
        self, cells: pd.DataFrame, terms: Sequence[frozenset[str]], target: Collection[str]
    ) -> None:
        self._cells, names = cells.drop_duplicates(), list(cells)
        company = {f: frozenset(names).intersection(*(t for t in terms if f in t)) for f in names}
        counts = self._cells.nunique()
        self.by_data = {
            (f, g)
            for f, g in permutations(names, 2)
            if len(self._cells[[f, g]].drop_duplicates()) == counts[f]
        }
        self.within = {f: {f} for f in names}
        for f, g in permutations(names, 2):
            # The two factors of a lone a:b are crossed, if the means are those of just one.
            parted = f in company[g] and (f in target) != (g in target)
            if (f, g) in self.by_data or (g in company[f] and not parted):
                self.within[f].add(g)
        for _ in names:
            self.within = {f: self.closure(own) for f, own in self.within.items()}

    def closure(self, factors: Collection[str]) -> set[str]:
        """The factors, and all that they lie within."""
        return set().union(*(self.within[name] for name in factors))

    def expand(self, table: pd.DataFrame, factors: set[str]) -> tuple[pd.DataFrame, np.ndarray]:
        """Each row of the table with each combination of the further factors, and its weight.

        Levels count equally within the factors above them. The index says whose row each was.
        """
        weights = np.ones(len(table))
        for name in sorted(factors, key=lambda name: (len(self.within[name]), name)):
            if name in table:
                continue
            own = sorted(self.within[name])
            known, options = [f for f in own if f in table], self._cells[own].drop_duplicates()
            # Working columns go by numbers, which cannot be the names of factors.
            options[0], left = 0, table.reset_index(names=1)
            left[0] = 0
            options[2] = 1 / options.groupby([0, *known])[0].transform("size")
            size = 40.0 * len(left) * len(factors) / options[2].min()
            require_memory(size, "The grid of these adjusted means", "Use fewer interactions.")
            left[3] = weights
            joined = left.merge(options, on=[0, *known]).set_index(1)
            table, weights = joined.drop(columns=[0, 2, 3]), (joined[2] * joined[3]).to_numpy()
        return table, weights
