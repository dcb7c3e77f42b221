"""How the iterative engine starts and stops."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real

import pandas as pd

from gpred.errors import ModelError, check_choice

_RULES = ("residual", "change")


@dataclass(frozen=True)
class Solver:
    """Settings of the iterative engine.

    It stops when the relative norm of the equations' residual (``rule="residual"``), or of the last
    change in the solutions (``"change"``), is at most ``tolerance``. Not getting there in
    ``max_rounds`` is an error. ``start`` maps names of terms to earlier solutions, indexed by level
    as ``Fit.blup`` gives them; it changes the number of rounds, not the answer.
    """

    tolerance: float = 1e-8
    rule: str = "residual"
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
        check_choice("rule of the solver", self.rule, _RULES)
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
