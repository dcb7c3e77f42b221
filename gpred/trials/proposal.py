"""The mixed model that a design calls for, in the keys of a config and with a reason for each."""

import keyword
from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from gpred.trials.roles import Casting

# The most that the cubes of the trials' sizes may add up to, if each is to be a dense matrix. A fit
# of that size takes a few minutes on one core.
MOST_WORK = 5e10


class Choice(NamedTuple):
    value: Any
    why: str


class Proposal:
    """A model for one trait, from just the records that have it.

    Terms are added one by one, and one that these records could not tell from the others is not.
    """

    def __init__(self, casting: Casting, trait: str) -> None:
        survey, design = casting.survey, casting.design
        recorded = np.isfinite(survey.numbers[trait]) & survey.known(*design.entry)
        self.survey, self.design, self.trait = survey.among(recorded), design, trait
        self.environment = self.survey.fewest(design.environment)
        self.fixed: list[Choice] = []
        self.random: dict[str, Choice] = {}
        self.offers: dict[str, Choice] = {}  # Terms that are too slow to fit unasked.
        self.keys: dict[str, Choice] = {}  # The model's other keys.
        self.doubts: list[str] = []
        self._fixed_cells: list[Sequence[str]] = [()]
        self._random_cells: list[Sequence[str]] = []

    def add_fixed(self, columns: Sequence[str], why: str) -> None:
        """An effect for each combination of the columns."""
        if not self.is_fixed(columns):
            self._fixed_cells.append(columns)
            self.fixed.append(Choice(_factor_term(columns), why))

    def add_slope(self, name: str) -> None:
        if not self.is_fixed([name]):
            self.fixed.append(Choice(f"I({_quoted(name)})", f"a slope on {name}"))

    def is_fixed(self, columns: Sequence[str]) -> bool:
        """Whether the fixed effects already hold all that these columns could."""
        part = self.survey.among(self.survey.known(*columns))
        return any(part.determines(cells, *columns) for cells in self._fixed_cells)

    def add_independent(
        self, name: str, columns: Sequence[str], why: str, **keys: Any
    ) -> str | None:
        """A term with no kernel. Its name is returned if it can be estimated."""
        columns = list(dict.fromkeys(columns))
        part = self.survey.among(self.survey.known(*columns))
        levels = part.count(*columns)
        same = any(
            part.count(*other) == levels == part.count(*other, *columns)
            for other in self._random_cells
        )
        # A few stray repeats would leave the term all but the residual itself.
        too_few = part.repeats(*columns) < max(0.05 * levels, min(5, 0.5 * levels))
        if same or too_few or self.is_fixed(columns):
            return None
        self._random_cells.append(columns)
        if not self.survey.known(*columns)[self.survey.known(*self.environment)].all():
            keys["unknown"] = "keep"
        return self.add(name, {"factor": one_or_list(columns), **keys}, why)

    def add(self, name: str, keys: dict[str, Any], why: str) -> str:
        while name in (*self.random, "residual", "spatial", "nugget"):
            name += "_"
        self.random[name] = Choice(keys, why)
        return name

    def dense_work(self, *columns: str) -> float:
        """The cost of a dense matrix for each environment, of these columns' cells or its plots."""
        survey, where = self.survey, self.environment
        sizes = survey.levels_within(where, *columns) if columns else survey.sizes(*where)
        return float((sizes.astype(float) ** 3).sum())

    def can_rank(self) -> bool:
        """Whether there is a genetic term, and a trait that varies among some entries."""
        terms = [choice.value for choice in self.random.values()]
        genetic = any(term.get("genetic", "kernel" in term) for term in terms)
        return (
            genetic and self.survey.count(self.trait) > 1 and not self.is_fixed(self.design.entry)
        )

    def combinations(self, columns: Sequence[str]) -> float:
        """A fixed interaction is coded for every combination, even one that never occurs."""
        return float(np.prod([self.survey.count(name) for name in columns], dtype=float))

    def _gappy(self) -> dict[str, Sequence[str]]:
        """The columns of each fixed term that lacks some of its combinations."""
        found = [c for c in self._fixed_cells if self.survey.count(*c) < self.combinations(c)]
        return {_factor_term(cells): cells for cells in found}

    def formula(self) -> str:
        """With no intercept, a pair of levels that never occurs is just an empty column."""
        terms = " + ".join(choice.value for choice in self.fixed)
        return "0 + " * any(choice.value in self._gappy() for choice in self.fixed) + terms or "1"

    def with_fixed_entries(self) -> "Proposal":
        """A copy for adjusted means, with no reasons, since they are those of this model."""
        model = copy(self)
        model.fixed = []
        model.random = {
            name: Choice(term.value, "")
            for name, term in self.random.items()
            if not term.value.get("genetic")
        }
        model.keys = {key: Choice(own.value, "") for key, own in self.keys.items()}
        for choice in self.fixed:
            if cells := self._gappy().get(choice.value):
                why = "Random, since a mean cannot be taken over combinations that never occur."
                model.add("environments", {"factor": list(cells)}, why)
            else:
                model.fixed.append(choice)
        model.fixed.append(Choice(_factor_term(self.design.entry), "a mean for each entry"))
        return model

    def settings(self) -> dict[str, object]:
        """The model's section of a config."""
        random = {name: choice.value for name, choice in self.random.items()}
        others = {key: choice.value for key, choice in self.keys.items()}
        return {"fixed": self.formula(), "random": random, **others}


def one_or_list(names: Sequence[str | None]) -> str | list[str | None] | None:
    return names[0] if len(names) == 1 else list(names)


def _factor_term(columns: Sequence[str]) -> str:
    return ":".join(f"C({_quoted(name)})" for name in columns)


def _quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
