"""How the iterative engine starts and stops."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, get_args

import pandas as pd

from gpred.errors import ModelError, check_choice

Rule = Literal["residual", "change"]


@dataclass(frozen=True)
class Solver:
    """Settings of the iterative engine.

    Parameters
    ----------
    tolerance
        The solver stops when the relative norm that ``rule`` names is at most this.
    rule
        Whether that norm is of the equations' residual, or of the last change in the solutions.
    max_rounds
        Not reaching the tolerance in this many rounds is an error.
    start
        Earlier solutions for each term's name, indexed by level as ``Fit.blup`` gives them. They
        change the number of rounds, not the answer.
    """

    tolerance: float = 1e-8
    rule: Rule = "residual"
    max_rounds: int = 5000
    start: Mapping[str, pd.Series | pd.DataFrame] | None = field(
        default=None, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise ModelError(
                f"The solver's tolerance is a relative norm between 0 and 1, such as 1e-8, "
                f"and cannot be {self.tolerance!r}."
            )
        check_choice("rule of the solver", self.rule, get_args(Rule))
        if not (isinstance(self.max_rounds, Integral) and self.max_rounds >= 1):
            raise ModelError(f"max_rounds must be 1 or more, not {self.max_rounds!r}.")
        if self.start is not None and not (
            isinstance(self.start, Mapping)
            and all(isinstance(values, pd.Series | pd.DataFrame) for values in self.start.values())
        ):
            raise ModelError(
                "The solver's start maps each term's name to its earlier solutions, indexed by "
                "level, as in start={'id': earlier.blup('id')}."
            )
