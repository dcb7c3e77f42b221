"""The settings of a fit, apart from the model itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from gpred.errors import ModelError, check_choice, nearest

METHODS = ("auto", "emma", "nr", "ai", "em", "mcem", "gibbs")
ENGINES = ("auto", "spectral", "dense", "woodbury", "sparse", "iterative")
Settings = TypeVar("Settings")


@dataclass(frozen=True, eq=False, kw_only=True)
class Control:
    """How the variances are searched for.

    start: starting values, by parameter or by term, or all of them in order.
    tolerance: stop when the optimum is nearer than this many standard errors (1e-6).
    max_iterations: stop, and warn, after this many.
    constrain: False lets a variance go below zero, while V stays positive definite (nr, ai).
    taper: the share of each of the first steps to take (nr, ai).
    grid: for two components, shares of the first; the best of them is the start.
    accelerate: False gives plain EM, and Monte Carlo EM with Gibbs traces.
    subspace: the likelihood is that of the contrasts orthogonal to these columns, which have a row
        for each row of the data. 0 stands for none, as in ML, and 1 for a constant.
    pev: "exact" or "sampled". "auto" samples only where exact values are out of reach.
    """

    start: Any = None
    tolerance: float | None = None
    max_iterations: int | None = None
    constrain: bool = True
    taper: Sequence[float] = ()
    grid: Sequence[float] | None = None
    accelerate: bool = True
    subspace: Any = field(default=None, repr=False)
    pev: str = "auto"

    def __post_init__(self) -> None:
        check_choice("pev", self.pev, ("auto", "exact", "sampled"))
        if self.tolerance is not None and not self.tolerance > 0:
            raise ModelError(f"The tolerance must be above zero, not {self.tolerance}.")
        if self.max_iterations is not None and self.max_iterations < 1:
            raise ModelError(f"max_iterations must be at least 1, not {self.max_iterations}.")
        if np.ndim(self.taper) != 1 or not all(0 < share <= 1 for share in self.taper):
            raise ModelError("taper is a list of shares of a step, each above 0 and at most 1.")


def settings(kind: type[Settings], given: Any) -> Settings:
    """An instance of a settings class, from one, from a mapping of its fields, or from None."""
    if isinstance(given, kind):
        return given
    if given is not None and not isinstance(given, Mapping):
        raise ModelError(
            f"Expected a gpred.{kind.__name__} or a dict of its fields, not {given!r}."
        )
    names = [each.name for each in fields(kind)]  # type: ignore[arg-type]
    for key in given or {}:
        if key not in names:
            raise ModelError(f"{kind.__name__} has no setting {key!r}. {nearest(key, names)}")
    try:
        return kind(**(given or {}))
    except TypeError as error:
        raise ModelError(f"A setting in {given!r} is of the wrong type: {error}.") from None


@dataclass(frozen=True, eq=False)
class Options:
    """``solver`` and ``sampler`` stay as given until a method needs them, which loads Numba."""

    method: str = "auto"
    engine: str = "auto"
    fix: Any = None
    control: Control = field(default_factory=Control)
    solver: Any = None
    sampler: Any = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("engine", self.engine, ENGINES)
