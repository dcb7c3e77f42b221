"""The iterative engine: conjugate gradients on the equations, whose matrix is never built."""

from functools import partial

import numpy as np

from gpred.engines.base import Solution
from gpred.engines.equations.iterative.preconditioner import Preconditioner, PreconditionerPlan
from gpred.engines.equations.iterative.product import is_plain, plain_product
from gpred.engines.equations.iterative.settings import Solver
from gpred.engines.equations.iterative.start import labelled_start
from gpred.engines.equations.solution import EquationEngine, EquationSolution
from gpred.engines.equations.system import Equations, System, carry_over
from gpred.errors import ConvergenceError, ModelError
from gpred.linalg.conjugate_gradients import conjugate_gradients
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite


class IterativeEngine(EquationEngine):
    """Solutions at given parameters. There is no factor, and so no likelihood."""

    name = "iterative"
    residual_floor = 1e-6

    def __init__(self, model: Model, solver: Solver | None = None) -> None:
        super().__init__(model)
        self.solver = solver or Solver()
        self.equations = Equations(model)
        self.plan = PreconditionerPlan(self.equations)

    def prepare(self, theta: np.ndarray) -> "IterativeSolution":
        """The equations at θ, ready for ``solve`` but not yet solved for the data."""
        system = self.equations.at(np.array(theta, dtype=float))
        return IterativeSolution(system, Preconditioner(self.plan, system), self.solver)

    def solve(self, theta: np.ndarray, previous: Solution | None = None) -> "IterativeSolution":
        """The solution at θ, started from this engine's ``previous`` one, or as the solver says."""
        try:
            solution = self.prepare(theta)
        except NotPositiveDefinite as problem:
            raise ModelError(
                f"{problem} The iterative engine needs a positive definite residual and no "
                "negative variance. Change the variances, or use the dense engine."
            ) from None
        start = None
        if isinstance(previous, EquationSolution):
            start = carry_over(previous.x, previous.system, solution.system)
        elif self.solver.start:
            start = labelled_start(self.solver.start, solution.system, solution.preconditioner)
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

    def details(self) -> dict[str, list[float]]:
        return {"rounds": list(self.rounds)}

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
            f"{solver.tolerance:g}. {remedy} in solver, check the variances, or use the sparse "
            "engine."
        )
