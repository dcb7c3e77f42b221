"""Monte Carlo EM for REML: the equations are solved, and only the traces are sampled.

The plain method takes EM steps with traces from the blocked Gibbs sampler (Harville 2004). The
accelerated one solves for the same root of the same score by average-information steps, with traces
from simulated data: if y* ~ N(0, V), then y*'PVₖPy* has the mean tr PVₖ.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gpred.engines.equations.iterative.engine import IterativeSolution
from gpred.engines.equations.solution import EquationEngine, EquationSolution
from gpred.engines.equations.system import carry_over
from gpred.estimators.em import Update
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.quadratic import solve_definite
from gpred.estimators.region import Region
from gpred.linalg.dense import chunks, dot
from gpred.sampling import blocked_loops
from gpred.sampling.blocked import Blocked, rows_of
from gpred.sampling.settings import Sampler
from gpred.sampling.simulated_data import draw_data
from gpred.sampling.sweep import ChainState


class _Solved:
    """The parts of the score and the information that need no trace."""

    def __init__(self, solution: EquationSolution) -> None:
        self.solution, self.model, self.theta = solution, solution.model, solution.theta
        self.variates = self.model.variates(solution.Py, solution.theta)
        self.quadratics = dot(self.variates.T, solution.Py)

    @cached_property
    def rough(self) -> EquationSolution:
        """For solves whose error is lost in the Monte Carlo error."""
        exact = self.solution
        if not isinstance(exact, IterativeSolution):
            return exact
        solver = replace(exact.solver, tolerance=max(exact.solver.tolerance, 1e-6))
        return IterativeSolution(exact.system, exact.preconditioner, solver)

    @cached_property
    def information(self) -> np.ndarray:
        products = dot(self.variates.T, self.rough.project(self.variates))
        return 0.25 * (products + products.T)


def monte_carlo_em(
    engine: EquationEngine, problem: Problem, sampler: Sampler, accelerate: bool
) -> Estimate:
    run = _Run(engine, problem, sampler)
    theta, noise, converged, details = run.accelerated() if accelerate else run.plain()
    solved = run.solve(theta)
    region, scale = run.region, engine.model.scale
    basis = region.directions(theta / scale - region.floors(engine.residual_floor)) * scale[:, None]
    covariance = (
        basis @ np.linalg.pinv(basis.T @ solved.information @ basis, hermitian=True) @ basis.T
    )
    warnings = [
        f"The fit did not converge: Monte Carlo EM was still moving after {len(run.trace) - 1} "
        "iterations. Raise max_iterations in control."
    ] * (not converged)
    return Estimate(
        theta=theta,
        solution=solved.solution,
        converged=converged,
        boundary=region.boundary(theta / scale - 1.001 * region.floors(engine.residual_floor)),
        loglik=np.nan,
        trace=run.trace,
        covariance=covariance,
        warnings=warnings,
        monte_carlo_error=np.sqrt(np.maximum((covariance @ noise @ covariance).diagonal(), 0)),
        details={"seed": sampler.seed, **details},
    )


Reached = tuple[
    np.ndarray, np.ndarray, bool, dict[str, object]
]  # θ, the score's noise, converged, details.


class _Run:
    def __init__(self, engine: EquationEngine, problem: Problem, sampler: Sampler) -> None:
        self.engine, self.model, self.problem, self.sampler = engine, engine.model, problem, sampler
        self.region = Region(self.model, problem.free)
        self.trace: list[tuple[int, float, np.ndarray]] = []
        self._previous: EquationSolution | None = None

    def solve(self, theta: np.ndarray) -> _Solved:
        self._previous = solution = self.engine.solve(theta, self._previous)
        if self.problem.on_iteration is not None:
            self.problem.on_iteration(len(self.trace), np.nan)
        self.trace.append((len(self.trace), np.nan, theta))
        return _Solved(solution)

    def _step(self, solved: _Solved, score: np.ndarray) -> tuple[np.ndarray, float]:
        return self.region.step(
            solved.theta, score, solved.information, self.engine.residual_floor, True
        )

    def accelerated(self) -> Reached:
        """A few data sets steer until the steps are lost in their noise; then many, once or twice.

        The same random numbers serve throughout, so the sampled score is smooth and has a root.
        """
        size = self.engine.equations.size + self.model.n
        wanted = self.problem.tolerance and int(self.problem.tolerance**-2) + 1
        most = self.sampler.draws or wanted or int(np.clip(3e7 / size, 16, 400))
        count, theta, share = min(max(most // 8, 4), most), self.problem.start, 1.0
        last_step = np.zeros(len(theta))
        for _ in range(self.problem.max_iterations or 100):
            solved = self.solve(theta)
            traces = self._simulated_traces(solved, count)
            target, distance = self._step(solved, 0.5 * (solved.quadratics - traces.mean(axis=0)))
            # With no likelihood to halve steps by, a step that undoes the last one is the sign.
            back = -(target - theta) @ solved.information @ last_step
            turned = back > 0.5 * last_step @ solved.information @ last_step
            share = share / 2 if turned else min(1.0, share * 1.5)
            last_step = share * (target - theta)
            noise = np.atleast_2d(np.cov(traces.T)) / (4 * count)
            # Each step leaves a tenth or so of the distance, which is then below the noise.
            if distance < 3 / np.sqrt(count):
                if count == most:
                    return target, noise, True, {"data_sets": count}
                count, share, theta, last_step = most, 1.0, target, 0 * last_step
                continue
            theta = target if share == 1 else theta + last_step
        return theta, noise, False, {"data_sets": count}

    def _simulated_traces(self, solved: _Solved, count: int) -> np.ndarray:
        model, system, rows = self.model, solved.solution.system, []
        longest = max(self.engine.equations.size, model.n)
        for part in chunks(count, np.clip(2**22 // longest, 1, 64)):
            streams = [
                np.random.default_rng([self.sampler.seed, at])
                for at in range(part.start, part.stop)
            ]
            data = np.hstack([draw_data(system, rng, 1)[1] for rng in streams])
            rows += [
                dot(model.variates(Py, solved.theta).T, Py) for Py in solved.rough.project(data).T
            ]
        # tr PV = n − p is known, which takes the noise out of the overall scale.
        traces = np.array(rows)
        totals, rank = traces @ solved.theta, model.n - model.p
        return traces - np.outer(totals - rank, traces.mean(axis=0) / totals.mean())

    def plain(self) -> Reached:
        """EM steps in growing windows, until a window's mean is near enough, noise and all."""
        model, update = self.model, Update(self.model, self.problem.free)
        limit, tolerance = self.problem.max_iterations or 20_000, self.problem.tolerance or 0.15
        traces = _GibbsTraces(self.engine, self.sampler, self.problem.start)
        theta = self.problem.start
        window = 32
        floors = self.region.floors(self.engine.residual_floor) * model.scale
        while True:
            thetas, scores = [], []
            for _ in range(max(min(window, limit - len(self.trace)), 2)):
                score = 0.5 * (self.solve(theta).quadratics - traces.at(theta))
                thetas.append(theta)
                scores.append(score)
                step = update.metric(theta) @ score
                while (
                    not self.region.is_inside((theta + step - floors) / model.scale) and step.any()
                ):
                    step = step / 2  # Only noise can take an EM step outside.
                theta = theta + step
            mean = np.mean(thetas, axis=0)
            solved = _Solved(self.engine.solve(np.mean(thetas, axis=0)))
            # The score's noise is what is left of it once its slope along θ is allowed for.
            residuals = np.array(scores) + (np.array(thetas) - mean) @ solved.information
            batches = np.array(
                [part.mean(axis=0) for part in np.array_split(residuals, min(16, len(thetas)))]
            )
            noise = np.atleast_2d(np.cov(batches.T)) / len(batches)
            free = np.flatnonzero(self.problem.free)
            H = solved.information[np.ix_(free, free)]
            error = max(
                solve_definite(H, column)[at] for at, column in enumerate(noise[np.ix_(free, free)])
            )
            distance = self._step(solved, np.mean(scores, axis=0))[1]
            converged = distance**2 + error < tolerance**2
            if converged or len(self.trace) >= limit:
                return (
                    mean,
                    noise,
                    converged,
                    {"sweeps_a_round": traces.sweeps, "rounds_averaged": len(thetas)},
                )
            window = window * 3 // 2


class _GibbsTraces:
    """A chain of prediction errors, N(0, C⁻¹), that carries on from one θ to the next."""

    def __init__(self, engine: EquationEngine, sampler: Sampler, start: np.ndarray) -> None:
        self.plan = Blocked(engine.model)
        self.model = engine.model
        self.sweeps = sampler.draws or 20
        zeros, rng = np.zeros(self.model.n), np.random.default_rng(sampler.seed)
        self.state = ChainState.at_zero(self.plan.equations, zeros, rng)
        self.sweep = self.plan.at(start, invertible=True)
        self.residual = self.plan.equations.residual.term
        self.units = rows_of(self.residual.Z.T)
        for _ in range(min(sampler.burn_in, 200)):
            self.sweep.run(self.state)

    def at(self, theta: np.ndarray) -> np.ndarray:
        old, self.sweep = self.sweep.system, self.plan.at(theta, invertible=True)
        system, state, residual = self.sweep.system, self.state, self.residual
        state.x = carry_over(state.x, old, system)
        state.e = -system.design(state.x)[:, 0]
        sums: dict[str, float | np.ndarray] = dict.fromkeys(system.loadings, 0.0)
        explained = np.zeros((residual.d, residual.d))
        for _ in range(self.sweeps):
            self.sweep.run(state)
            for name, trace in state.traces.items():
                sums[name] += trace / self.sweeps
            if residual.d > 1:
                by_unit = residual.gather(system.weigh(state.e[:, None])[:, 0])
                explained += by_unit.T @ by_unit / self.sweeps
        traces = []
        for term in self.model.terms:
            inverse = np.linalg.inv(system.loadings[term.name])
            traces.append(term.gradient(theta, inverse.T @ sums[term.name] @ inverse))
        whole = blocked_loops.level_information(
            self.units, rows_of(system.R_inverse), residual.d
        ).sum(axis=0)
        own, others = residual.gradient(theta, whole - explained), np.concatenate([*traces, []])
        # tr PV = n − p fixes the residual's trace; with several traits, its overall size.
        left = self.model.n - self.model.p - others @ theta[: len(others)]
        return np.concatenate([others, own * left / (own @ theta[len(others) :])])
