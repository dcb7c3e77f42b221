"""A model's records as plots: the entry, the environment and the position of each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.model.columns import Factor, as_numbers, column
from gpred.model.given import joined_factor
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction.candidates import factor_columns, own_factors


@dataclass(frozen=True)
class Plots:
    """The columns of the user's table, for a model that was built from it."""

    model: Model
    data: pd.DataFrame
    environment: tuple[str, ...] = ()
    field: tuple[str, ...] = ()
    named_entry: tuple[str, ...] = ()  # Where the model's own terms do not say.

    @property
    def entry(self) -> tuple[str, ...]:
        """The columns that name a line, a cross or an animal."""
        genetic = [term for term in self.model.terms if term.genetic]
        own = tuple(name for name in factor_columns(genetic) if name not in self.environment)
        return self.named_entry or own

    def factor(self, columns: Sequence[str]) -> Factor:
        """Their combinations, for each observation."""
        return joined_factor(self.data, columns).take(self.model.record).present()

    def is_on_entry(self, term: Term) -> bool:
        """Whether a term belongs to the entries, as their breeding values and G×E do."""
        coded = term.coding is not None and not term.is_error
        return coded and bool(term.genetic or set(own_factors(term)) & set(self.entry))

    def labels(self) -> dict[str, np.ndarray]:
        """For each observation, whatever is known of its entry, environment and position."""
        named = {"entry": self.entry, "environment": self.environment}
        found = {key: self.factor(own).labels() for key, own in named.items() if own}
        for key, name in zip(("field_row", "field_column"), self.field, strict=False):
            found[key] = as_numbers(column(self.data, name), "position")[self.model.record]
        return found

    def incidence(self, rows: np.ndarray) -> tuple[sparse.csr_array, pd.Index]:
        """The number of these observations for each environment and entry, and the environments."""
        entry, places = self.factor(self.entry), self.factor(self.environment)
        rows = rows[(entry.codes[rows] >= 0) & (places.codes[rows] >= 0)]
        cells = places.codes[rows], entry.codes[rows]
        shape = len(places.levels), len(entry.levels)
        return sparse.csr_array((np.ones(len(rows)), cells), shape), places.levels
