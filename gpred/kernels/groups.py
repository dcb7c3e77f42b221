"""Groups of unknown parents, and each individual's descent from them (Quaas 1988)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gpred._resources import require_memory
from gpred.linalg.dense import chunks


@dataclass(frozen=True, eq=False)
class Groups:
    """``times`` multiplies by Q, which has each level's share of genes from each group.

    Markers with fixed effects are of the ``kind`` "markers", and Q has their centred dosages.
    """

    names: pd.Index
    times: Callable[[np.ndarray], np.ndarray]
    kind: str = "groups"

    def seen_through(self, design: sparse.csr_array) -> sparse.csr_array:
        """design @ Q, a few groups at a time."""
        parts, entries, count = [], 0, len(self.names)
        for part in chunks(count, 2**23 // design.shape[1]):
            shares = self.times(np.eye(count, part.stop - part.start, -part.start))
            parts.append(sparse.csr_array(design @ shares))
            entries += parts[-1].nnz
            require_memory(
                72.0 * entries,  # The design, its transpose and their copies while a model is made.
                f"The descent of {design.shape[0]:,} records from {count:,} groups, at least,",
                "Use fewer groups, or metafounders, which need no such table.",
            )
        return sparse.hstack(parts, format="csr")

    def of_levels(self, levels: np.ndarray, typical: np.ndarray | slice) -> "Groups":
        """For other levels, given as positions among these; -1 takes the mean of ``typical``."""

        def times(effects: np.ndarray) -> np.ndarray:
            values = self.times(effects)
            return np.vstack([values, values[typical].mean(axis=0)])[levels]

        return Groups(self.names, times)
