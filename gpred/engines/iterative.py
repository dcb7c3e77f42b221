"""The iterative engine: conjugate gradients on the equations, whose matrix is never built."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from gpred.data.ids import as_ids
from gpred.engines.base import NotPositiveDefinite
from gpred.engines.equations import Block, Equations, System, mix
from gpred.engines.equations_solution import EquationSolution
from gpred.engines.iterative_preconditioner import Preconditioner, PreconditionerPlan
from gpred.engines.iterative_product import is_plain, plain_product
from gpred.engines.iterative_settings import Solver
from gpred.errors import ConvergenceError, ModelError, listing, warn
from gpred.linalg.conjugate import conjugate_gradients
from gpred.linalg.products import multiply
from gpred.model.model import Model
from gpred.model.term import Term


class IterativeEngine:
    """Solutions at given parameters. There is no factor, and so no likelihood."""

    name: ClassVar[str] = "iterative"
    residual_floor: ClassVar[float] = 1e-6

    def __init__(self, model: Model, solver: Solver | None = None) -> None:
        self.model, self.solver = model, solver or Solver()
        self.equations = Equations(model)
        self.plan = PreconditionerPlan(self.equations)

    def prepare(self, theta: np.ndarray) -> "IterativeSolution":
        """The equations at θ, ready for ``solve`` but not yet solved for the data."""
        system = self.equations.at(np.array(theta, dtype=float))
        return IterativeSolution(system, Preconditioner(self.plan, system), self.solver)

    def solve(
        self, theta: np.ndarray, previous: EquationSolution | None = None
    ) -> "IterativeSolution":
        """The solution at θ, started from this engine's ``previous`` one, or as the solver says."""
        try:
            solution = self.prepare(theta)
        except NotPositiveDefinite as problem:
            raise ModelError(
                f"{problem} The iterative engine needs a positive definite residual and no "
                "negative variance. Change the variances, or use the dense engine."
            ) from None
        start = None
        if previous is not None:
            start = carry_over(previous.x, previous.system, solution.system)
        elif self.solver.start:
            start = _labelled_start(self.solver.start, solution)
        solution.x = solution.solve(solution.system.rhs(self.model.y[:, None]), start)
        solution.rounds = solution.last_rounds
        return solution


class IterativeSolution(EquationSolution):
    """``rounds`` has the stopping criterion after each round of the solve for the data."""

    def __init__(self, system: System, preconditioner: Preconditioner, solver: Solver) -> None:
        super().__init__(system)
        self.preconditioner, self.solver = preconditioner, solver
        self.rounds: list[float] = []
        self.last_rounds: list[float] = []

    def solve(self, rhs: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        solver, units = self.solver, self.preconditioner.units
        plain = is_plain(self.equations, rhs.shape[1])
        numbering = self.preconditioner.plan.numbering if plain else None
        product = plain_product(self.system, numbering) if plain else self.system.multiply
        if numbering is not None:
            rhs, units = rhs[numbering.unknowns], units[numbering.unknowns]
            start = None if start is None else start[numbering.unknowns]
        x, self.last_rounds, converged = conjugate_gradients(
            product,
            partial(self.preconditioner, out=np.empty(rhs.shape), numbering=numbering),
            rhs,
            units,
            start,
            tolerance=solver.tolerance,
            rule=solver.rule,
            max_rounds=solver.max_rounds,
        )
        if numbering is not None:
            x[numbering.unknowns] = x.copy()
        if converged:
            return x
        count = len(self.last_rounds)
        remedy = "Raise max_rounds" if count == solver.max_rounds else "Loosen the tolerance"
        raise ConvergenceError(
            f"The iterative solver did not converge: after {count:,} rounds the relative "
            f"{solver.rule} is {self.last_rounds[-1]:.2g}, above the tolerance of "
            f"{solver.tolerance:g}. {remedy}, check the variances, or use the sparse engine."
        )


def carry_over(x: np.ndarray, old: System, new: System) -> np.ndarray:
    """Unknowns that stand for the same effects under another θ, as far as its Σ allows."""
    out = x.copy()
    for name, block in new.equations.blocks.items():
        mix(_unload(new.loadings[name]) @ old.loadings[name], x[block.span], out[block.span])
    return out


def _unload(loading: np.ndarray) -> np.ndarray:
    """A generalised inverse of Λ that is blind to the units of the effects."""
    units = np.linalg.norm(loading, axis=1)
    units[units == 0] = 1.0
    return np.linalg.pinv(loading / units[:, None], rcond=1e-6) / units


def _labelled_start(
    given: Mapping[str, pd.Series | pd.DataFrame], solution: IterativeSolution
) -> np.ndarray:
    system, equations, model = solution.system, solution.equations, solution.model
    effects, x = np.zeros((equations.width, 1)), np.zeros((equations.size, 1))
    rooted: list[Block] = []
    for name, values in given.items():
        block = equations.blocks[model.term(name).name]
        u = _by_position(block.term, values)
        effects[block.columns, 0] = (u if block.levels is None else u[block.levels]).ravel()
        if block.root is None:
            mix(_unload(system.loadings[name]), effects[block.columns], x[block.span])
        else:
            rooted.append(block)
    # The fixed effects, and the unknowns behind a root, follow from their own equations.
    fixed, left = equations.fixed, model.y[:, None] - multiply(equations.W, effects)
    x[fixed] = solution.preconditioner(system.rhs(left))[fixed]
    if rooted:
        implied = system.rhs(left - equations.X @ x[fixed])
        for block in rooted:
            x[block.span] = implied[block.span]
    return x


def _by_position(term: Term, values: pd.Series | pd.DataFrame) -> np.ndarray:
    """Labelled solutions as a q × d array. New levels and effects start at zero."""
    table = values.to_frame("blup") if isinstance(values, pd.Series) else values
    axes = list(term.coding.axes) if term.coding is not None and term.d > 1 else []
    if "blup" not in table.columns or not set(axes) <= set(table.columns):
        raise ModelError(
            f"The start for {term.name!r} needs the columns {listing([*axes, 'blup'])}, "
            "as in the table that Fit.blup gives."
        )
    try:
        numbers = table["blup"].to_numpy(dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The start for {term.name!r} must hold numbers.") from None
    same = table.index.equals(term.kernel.ids)
    level = np.arange(term.q) if same else term.kernel._positions(as_ids(table.index))
    effect = np.zeros(len(table), dtype=int)
    if axes:
        assert term.coding is not None
        known = pd.MultiIndex.from_product(list(term.coding.axes.values()))
        effect = known.get_indexer(pd.MultiIndex.from_arrays([as_ids(table[a]) for a in axes]))
    usable = (level >= 0) & (effect >= 0) & np.isfinite(numbers)
    if not usable.any():
        warn(f"The start for {term.name!r} has none of that term's levels, so it is not used.")
    u = np.zeros((term.q, term.d))
    u[level[usable], effect[usable]] = numbers[usable]
    return u
