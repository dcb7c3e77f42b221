"""A design, and the account of each column's part in it that is kept while it is worked out."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpred.trials.kinds import column_kind
from gpred.trials.survey import Survey
from gpred.trials.vocabulary import hint


@dataclass
class Design:
    """The columns that play each part. A user may state any of them, and the rest are found."""

    entry: list[str] = field(default_factory=list)  # One column, or the two parents of a cross.
    traits: list[str] = field(default_factory=list)
    environment: list[str] = field(default_factory=list)  # For animals, the contemporary group.
    replicate: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)  # Random, within the replicates.
    grid: list[str] = field(default_factory=list)  # The row, and then the column.
    factors: list[str] = field(default_factory=list)  # Fixed.
    covariates: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)  # Random, across the environments.
    ignored: list[str] = field(default_factory=list)

    def is_laid_out(self) -> bool:
        return bool(self.environment or self.replicate or self.blocks or self.grid)


class Casting:
    """``roles`` says in words what each column was taken for, and ``doubts`` what is a guess."""

    def __init__(self, survey: Survey, design: Design) -> None:
        self.survey, self.design = survey, design
        self.kinds = {name: column_kind(survey, name, design.entry) for name in survey.labels}
        self.stated = [name for part in vars(design).values() for name in part]
        self.roles: dict[str, str] = {}
        self.doubts: list[str] = []
        self.lasting: dict[str, str] = {}  # The site and the year, which outlast a trial.
        self.animals = False

    def give(self, names: Sequence[str], role: str, part: list[str] | None = None) -> None:
        """Settle what some columns are, and add them to a part of the design."""
        self.roles |= dict.fromkeys(names, role)
        if part is not None:
            part += [name for name in names if name not in part]

    def free(self, *kinds: str, filled: float = 0.0) -> list[str]:
        """The unsettled columns of these kinds: plain headings first, and words before numbers."""
        found = [n for n, kind in self.kinds.items() if kind in kinds and n not in self.roles]
        found = [name for name in found if self.survey.known(name).mean() >= filled]
        return sorted(
            found,
            key=lambda name: (
                kinds.index(self.kinds[name]),
                not hint(name).plain,
                name in self.survey.numbers,
            ),
        )

    def explained(self, name: str, within: Sequence[str] = ()) -> tuple[float, float]:
        """The most that a column explains of one of the first traits' variances, and its p."""
        found = [self.survey.explained(trait, name, within) for trait in self.design.traits[:5]]
        shares, chances = np.array(found).T
        return float(shares.max()), float(chances.min() * len(found))
