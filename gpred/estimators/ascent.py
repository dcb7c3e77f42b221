"""The climb that the likelihood methods share: bounded steps, step halving, and one stopping rule.

A method supplies the curvature that a step is taken with. The fit has converged when the distance
that remains to the optimum is below the tolerance, measured in standard errors, so the rule means
the same for every method, trait and scale.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gpred.engines.base import Engine, NotPositiveDefinite, State
from gpred.errors import ModelError
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.region import Region

TOLERANCE = 1e-6
Curvature = Callable[[State], np.ndarray]

UNBOUNDED = (
    "The residual variance is zero and V is singular there, so the likelihood grows without limit "
    "and the log-likelihood shown means nothing. Under ML a centred kernel can cause this; use REML."
)


class Ascent:
    """``evaluate`` may return a state at a better θ than it was asked for, as EMMA's does."""

    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        evaluate: Callable[[np.ndarray], State] | None = None,
    ) -> None:
        self.model, self.problem = engine.model, problem
        self.evaluate = evaluate or engine.at
        self.scale = self.model.scale
        self.region = Region(self.model, problem.free, problem.constrain)
        self.tolerance = problem.tolerance or TOLERANCE
        self.floor = engine.residual_floor
        self.trace: list[tuple[int, float, np.ndarray]] = []
        self._engine = engine
        try:
            self.accept(self.evaluate(problem.start))
        except NotPositiveDefinite:
            raise ModelError(
                "The records' covariance V is not positive definite at the given or starting "
                "variances. With no residual, the random terms must between them give every record "
                "a variance of its own; otherwise, give the residual a positive variance."
            ) from None

    def accept(self, state: State) -> None:
        self.state = state
        self.trace.append((len(self.trace), state.loglik, state.theta))
        if self.problem.on_iteration is not None:
            self.problem.on_iteration(len(self.trace) - 1, state.loglik)

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1

    @property
    def x(self) -> np.ndarray:
        return self.state.theta / self.scale

    def _floors(self) -> np.ndarray:
        return self.floor * (self.region.is_residual & self.region.is_variance & self.problem.free)

    def propose(self, information: np.ndarray) -> tuple[np.ndarray, float]:
        """The θ that a step with this curvature aims at, and its length in standard errors."""
        x, H, lower = self.x, information * self.scale * self.scale[:, None], self._floors()
        # Far from the optimum the quadratic model overshoots, and beside a residual of zero ML
        # has a spike to fall onto. So a large matrix may shrink only tenfold in one step.
        for block in self.region.blocks:
            wary = self.region.is_residual[block[0, 0]] or not self.iterations
            if wary and self.problem.free[block].all() and _least(x[block]) > 2e-3:
                lower[block] = 0.1 * x[block]
        z = self.region.best(x, self.state.score * self.scale, H, lower)
        theta = np.where(self.problem.free, z * self.scale, self.state.theta)
        return theta, float(np.sqrt(max((z - x) @ H @ (z - x), 0.0)))

    def step_to(self, theta: np.ndarray, share: float = 1.0) -> bool:
        """Go that share of the way, and half as far each time that the likelihood would fall."""
        start = self.state
        rounding = 1e-13 * (abs(start.loglik) + 100 * self.model.n)
        for _ in range(30):
            trial = theta if share == 1 else start.theta + share * (theta - start.theta)
            try:
                state = self.evaluate(trial)
                if state.loglik >= start.loglik - rounding:
                    self.accept(state)
                    return True
                del state  # It may hold an n × n matrix.
            except NotPositiveDefinite:
                if self.problem.constrain and self._on_floor(self.x, 1e-6):
                    self.floor = max(self.floor, 1e-8)
            share /= 2
        return False

    def _on_floor(self, x: np.ndarray, floor: float) -> bool:
        residual = [b for b in self.region.blocks if self.region.is_residual[b[0, 0]]]
        return any(self.problem.free[b].any() and _least(x[b]) <= 1.001 * floor for b in residual)

    def climb(
        self,
        curvature: Curvature,
        limit: int,
        taper: Sequence[float] = (),
        measure: Curvature | None = None,
    ) -> Estimate:
        """``measure`` judges the distance to go, for a method whose own curvature cannot."""
        if not self.problem.free.any():
            return self.finish(True)
        distances: list[float] = []
        while True:
            theta, distance = self.propose(curvature(self.state))
            fallback = theta
            if measure is not None:
                fallback, distance = self.propose(measure(self.state))
            distances.append(distance)
            lands = ((fallback == 0) != (self.state.theta == 0)).any()
            # No progress over several tiny steps is the rounding error of the score.
            stalled = len(distances) > 6 and min(distances[:-5]) <= min(distances[-5:]) < 1e-4
            if distance < self.tolerance or stalled:
                if lands:
                    self.step_to(fallback)
                return self.finish(True)
            if self.iterations >= (self.problem.max_iterations or limit):
                return self.finish(False, distance)
            share = taper[self.iterations] if self.iterations < len(taper) else 1.0
            moved = self.step_to(theta, share) or (measure is not None and self.step_to(fallback))
            if not moved:
                return self.finish(distance < 1e-3, distance, stuck=True)
            whole = measure is None and np.array_equal(self.state.theta, theta)
            if whole and not lands and _remaining(distances) < self.tolerance:
                return self.finish(True)  # This spares the derivatives at the last point.

    def finish(self, converged: bool, distance: float = np.nan, stuck: bool = False) -> Estimate:
        x, theta, warnings = self.x, self.state.theta, []
        floored = self.problem.constrain and self.floor > 0 and self._on_floor(x, self.floor)
        if floored:
            x = x - self._floors()
            x[self.region.is_variance & self.region.is_residual & (x < 1e-3 * self.floor)] = 0
            theta = np.where(self.problem.free, x * self.scale, theta)
        if floored and self._engine.residual_floor:
            warnings.append(
                f"The residual is at its boundary, which the {self._engine.name} engine can only "
                f"approach: results are for {self.floor:g} of the trait's variance."
            )
        elif floored or (getattr(self.state, "singular", False) and not self.model.reml):
            warnings.append(UNBOUNDED)
        if not converged:
            why = (
                "no step raises the likelihood"
                if stuck
                else "that is the limit; raise max_iterations"
            )
            warnings.append(
                f"The fit did not converge: after {self.iterations} iterations the variances are "
                f"about {distance:.2g} standard errors from the optimum, and {why}."
            )
        return Estimate(
            theta=theta,
            solution=self.state,
            converged=converged,
            boundary=self.region.boundary(x),
            loglik=self.state.loglik,
            trace=self.trace,
            warnings=warnings,
            details={"residual_at_floor": True} if floored else {},
        )


def _least(sigma: np.ndarray) -> float:
    return float(sigma[0, 0] if len(sigma) == 1 else np.linalg.eigvalsh(sigma)[0])


def _remaining(distances: list[float]) -> float:
    """What is left after the last step, if steps go on shrinking no faster than they have lately."""
    if len(distances) < 2 or distances[-1] > 1e-3:
        return np.inf
    recent = np.array(distances[-3:])
    return distances[-1] * float((recent[1:] / recent[:-1]).max())
