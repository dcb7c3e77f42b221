"""The settings of a fit, apart from the model itself."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Literal, TypeVar, get_args

import numpy as np

from gpred.engines.equations.iterative.settings import Solver
from gpred.errors import ModelError, check_choice, nearest
from gpred.fitting import table
from gpred.sampling.settings import Sampler

if TYPE_CHECKING:
    import pandas as pd

ErrorVariances = Literal["auto", "exact", "approximate", "sampled"]
Numbers = float | Sequence[float | Sequence[float]] | np.ndarray  # A number, a list or a matrix.
Variances = Mapping[str, Numbers] | Sequence[float] | np.ndarray
Fields = Mapping[str, object]  # The fields of a settings class, by name.
Settings = TypeVar("Settings")


@dataclass(frozen=True, eq=False, kw_only=True)
class Control:
    """How the variances are searched for.

    Parameters
    ----------
    start
        Starting values of the variances: by parameter or by term, or all of them in order.
    tolerance
        The search stops when the optimum is nearer than this many standard errors, by default 1e-6,
        and up to 0.01 for the very large fits of the blocked engine.
    max_iterations
        The search stops, with a warning, after this many iterations. By default the method decides.
    constrain
        Whether variances must be at least zero. Otherwise the methods "nr" and "ai" let one be
        negative, as long as the covariance of the records stays positive definite.
    positive
        Terms whose variances are kept off zero by a weak penalty, for the methods "nr" and "ai".
    taper
        The share of each of the first steps to take, for the methods "nr" and "ai".
    grid
        For a model of two variances, shares of the first to try. The best of them is the start.
    accelerate
        Whether EM is accelerated. Otherwise it is plain EM, and Monte Carlo EM with Gibbs traces.
    subspace
        The likelihood is that of the contrasts orthogonal to these columns, which have a row for
        each row of the data. 0 stands for none, as in ML, and 1 for a constant.
    pev
        How prediction error variances are found. "auto" gives exact ones where it can; beyond that,
        approximate ones for an animal model of one trait, and sampled ones for any other.
    checkpoint
        A folder in which the variances are kept after each step. A fit that was killed goes on
        from there.
    """

    start: Variances | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    constrain: bool = True
    positive: Sequence[str] = ()
    taper: Sequence[float] = ()
    grid: Sequence[float] | None = None
    accelerate: bool = True
    subspace: "int | np.ndarray | pd.DataFrame | None" = field(default=None, repr=False)
    pev: ErrorVariances = "auto"
    checkpoint: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        check_choice("pev", self.pev, get_args(ErrorVariances))
        if self.tolerance is not None and not self.tolerance > 0:
            raise ModelError(f"The tolerance must be above zero, not {self.tolerance}.")
        if self.max_iterations is not None and self.max_iterations < 1:
            raise ModelError(f"max_iterations must be at least 1, not {self.max_iterations}.")
        if np.ndim(self.taper) != 1 or not all(0 < share <= 1 for share in self.taper):
            raise ModelError("taper is a list of shares of a step, each above 0 and at most 1.")


def settings(kind: type[Settings], given: Settings | Fields | None) -> Settings:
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
    """``solver`` and ``sampler`` stay as given, and are checked once a method needs them."""

    method: str = "auto"
    engine: str = "auto"
    fix: Variances | None = None
    control: Control = field(default_factory=Control)
    solver: Solver | Fields | None = None
    sampler: Sampler | Fields | None = None
    progress: bool | None = False

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", *table.METHODS))
        check_choice("engine", self.engine, ("auto", *table.ENGINES))

    @property
    def solving(self) -> Solver:
        return settings(Solver, self.solver)

    @property
    def sampling(self) -> Sampler:
        return settings(Sampler, self.sampler)
