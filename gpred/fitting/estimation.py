"""From a model and its settings to an estimate."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import Any

import numpy as np

from gpred._resources import memory_limit
from gpred.engines.dense.engine import DenseEngine, dense_memory
from gpred.errors import ModelError, listing
from gpred.estimators import start as starts
from gpred.estimators.ascent import UNBOUNDED
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.given import complete, named_values
from gpred.fitting.choice import Choice, choose
from gpred.fitting.options import Control, Options
from gpred.fitting.progress import progress_line
from gpred.fitting.registry import run_method
from gpred.model.arrays import as_design, require_finite
from gpred.model.fixed import independent_columns
from gpred.model.identify import check_traits_differ, unestimable
from gpred.model.model import Model
from gpred.prediction.predictor import Known


@dataclass
class Outcome:
    """An estimate, with what was estimated and how."""

    estimate: Estimate
    free: np.ndarray
    method: str
    engine: str
    reason: str
    known: Known = field(default_factory=Known)


def estimate(model: Model, options: Options, check: bool = True) -> Outcome:
    """``check=False`` is for a fold of a model that has passed the checks as a whole."""
    with reproducible() if options.method in ("gibbs", "mcem") else nullcontext():
        return _estimate(model, options, check)


_SAMPLING: list[Any] = []  # An entry for each fit that is drawing; the first one holds the limit.
_SAMPLING_LOCK = Lock()


@contextmanager
def reproducible() -> Iterator[None]:
    """BLAS on one thread, whose rounding would otherwise change eigenvectors, and so draws.

    The limit is the whole process's, so it ends only when the last thread that needs it is done.
    """
    from threadpoolctl import threadpool_limits

    with _SAMPLING_LOCK:
        _SAMPLING.append(None if _SAMPLING else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _SAMPLING_LOCK:
            if (limit := _SAMPLING.pop()) is not None:
                limit.restore_original_limits()


def prepare_problem(model: Model, options: Options, check: bool) -> tuple[Problem, bool, list[str]]:
    """What is free and where it starts, whether the user left the start open, and any warning."""
    control, notes = options.control, []
    given = named_values(model, options.fix, "fix")
    free = np.isnan(given)
    if check and free.any():
        check_traits_differ(model)
    if (blind := unestimable(model, free, check)).any():
        given[blind], free = 0.0, free & ~blind
        notes.append(
            f"No records inform {listing(np.array(model.names)[blind], 12)}, so that is held at "
            "zero: it is not an estimate."
        )
    given[free] = named_values(model, control.start, "start")[free]
    problem = Problem(
        complete(model, given, control.constrain),
        free,
        control.tolerance,
        control.max_iterations,
        control.constrain,
    )
    return problem, bool(np.isnan(given).all()), notes


def _estimate(model: Model, options: Options, check: bool) -> Outcome:
    problem, open_start, notes = prepare_problem(model, options, check)
    control, free = options.control, problem.free
    subspace, climbed = _subspace(model, control)
    choice = choose(climbed, options, free, subspace)
    equal_shares = problem.start
    if control.grid is not None and open_start:
        problem = replace(problem, start=starts.from_grid(choice.engine, control.grid))
    elif open_start and choice.method in ("ai", "nr", "em", "emma") and model.scalar:
        problem = _well_started(choice, problem)
    with progress_line(
        f"{' + '.join(model.traits)} by {choice.method}", options.progress
    ) as report:
        problem = replace(problem, on_iteration=report)
        result = run_method(choice.method, choice.engine, problem, options)
        if UNBOUNDED in result.warnings and problem.start is not equal_shares:
            # The spike drew the start to it. A proper optimum, if there is one, is the better
            # answer.
            other = run_method(
                choice.method,
                choice.engine,
                replace(problem, start=equal_shares, earlier=None),
                options,
            )
            result = result if other.warnings else other
        if _dense_can_finish(choice, result):
            choice = Choice(choice.method, DenseEngine(model), "the residual reached its boundary")
            earlier, problem = result.trace, replace(problem, start=result.solution.theta)
            result = run_method(choice.method, choice.engine, problem, options)
            result.trace = earlier[:-1] + [(len(earlier) - 1 + i, *row) for i, *row in result.trace]  # type: ignore[misc]
    if climbed is not model:
        result.solution = DenseEngine(model).at(result.solution.theta)
    result.warnings[:0] = notes
    return Outcome(result, free, choice.method, choice.engine.name, choice.reason)


def _well_started(choice: Choice, problem: Problem) -> Problem:
    engine, model = choice.engine, choice.engine.model
    if choice.method == "emma" and engine.name == "spectral":
        return problem
    if model.n <= 200 and 1 < len(problem.start) <= 5:
        return replace(problem, start=starts.from_lattice(engine))
    problem = replace(problem, start=starts.from_moments(engine, problem.start))
    costly = isinstance(engine, DenseEngine) and model.n > (800 if len(model.terms) > 1 else 2500)
    return starts.by_cheap_steps(engine, problem) if costly and model.residual else problem


def _dense_can_finish(choice: Choice, result: Estimate) -> bool:
    """An engine that inverts R stops just short of a zero residual; V itself can go the rest."""
    stopped = bool(choice.engine.residual_floor) and result.details.get("residual_at_floor", False)
    model = choice.engine.model
    return stopped and model.n <= 10_000 and dense_memory(model) < memory_limit()


def _subspace(model: Model, control: Control) -> tuple[np.ndarray | None, Model]:
    """The columns that the likelihood removes, and the model with them among its fixed effects."""
    if control.subspace is None:
        return None, model
    if len(model.traits) > 1 or model.rows is None:
        raise ModelError("A subspace is for one trait.")
    if np.ndim(control.subspace) == 0:
        columns = np.ones((model.n, int(bool(control.subspace))))
    else:
        given = as_design(control.subspace, "The subspace", model.rows.n)
        columns = require_finite(np.asarray(given[model.record]), "The subspace")
    columns = columns[:, independent_columns(columns)]
    both = np.column_stack([model.X_dense, columns])
    both = both[:, independent_columns(both)]
    if not (added := both.shape[1] - model.p):
        return columns, model
    offset = np.append(model.fixed.offset, np.zeros(added))
    return columns, replace(model, fixed=replace(model.fixed, X=both, offset=offset))
