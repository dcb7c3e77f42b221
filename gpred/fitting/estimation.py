"""From a model and its settings to an estimate."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from gpred._resources import memory_limit
from gpred.covariance.table import make_structure
from gpred.engines.base import Engine
from gpred.engines.dense.engine import DenseEngine, dense_memory
from gpred.errors import ModelError, listing
from gpred.estimators import start as starts
from gpred.estimators.ascent import UNBOUNDED
from gpred.estimators.checkpoint import Checkpoint
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.factors import by_factors
from gpred.estimators.named_values import complete, named_values
from gpred.estimators.newton import approach
from gpred.estimators.restarts import by_restarts
from gpred.fitting.choice import Choice, choose
from gpred.fitting.liability import laplace_caution
from gpred.fitting.marker_models import REASON, by_marker_priors, for_marker_priors
from gpred.fitting.options import Control, Options
from gpred.fitting.pedigree_kernels import in_best_form, with_suitable_scheme
from gpred.fitting.progress import progress_line
from gpred.fitting.registry import run_method
from gpred.fitting.table import SAMPLING
from gpred.model.arrays import as_design, require_finite
from gpred.model.fixed import independent_columns
from gpred.model.identify import check_traits_differ, unestimable
from gpred.model.model import Model
from gpred.model.specs import as_names
from gpred.prediction.predictor import Known
from gpred.sampling.threads import reproducible


@dataclass
class Outcome:
    """An estimate, with what was estimated and how."""

    estimate: Estimate
    free: np.ndarray
    method: str
    engine: str
    reason: str
    known: Known = field(default_factory=Known)

    @property
    def model(self) -> Model:
        return self.estimate.solution.model

    @property
    def parameter_count(self) -> int:
        """The fixed effects, and the free parameters that the records can tell apart."""
        terms = [term for term in self.model.components if self.free[term.parameters].any()]
        fixed = self.model.p
        if self.model.liability is not None:
            fixed += len(np.unique(self.model.response)) - 2  # The thresholds after the first.
        return int(self.free.sum()) - sum(term.covariance.redundancy for term in terms) + fixed


def estimate(model: Model, options: Options, check: bool = True) -> Outcome:
    """``check=False`` is for a fold of a model that has passed the checks as a whole."""
    model = model.unfitted()
    options = for_marker_priors(model, options)
    with reproducible() if options.method in SAMPLING else nullcontext():
        if any(term.covariance.name in ("fa", "rr") for term in model.terms):
            return _best_order(model, options, check)
        return _estimate(model, options, check)


def _best_order(model: Model, options: Options, check: bool) -> Outcome:
    """Add factors for as long as AIC falls. The outcome's model has the order that was chosen."""
    terms = [term for term in model.terms if term.covariance.name in ("fa", "rr")]
    best, criteria = None, dict[str, float]()
    for order in range(1, min(term.d for term in terms) + 1):
        new = {t: make_structure(f"{t.covariance.name}{order}", t.effects) for t in terms}
        if order > 1 and any(each.redundancy > order * (order - 1) // 2 for each in new.values()):
            break
        outcome = _estimate(model.with_structures(new), options, check)
        aic = criteria[new[terms[0]].name] = 2 * (outcome.parameter_count - outcome.estimate.loglik)
        if best is not None and not aic <= min(criteria.values()):
            break
        best, outcome.estimate.details["covariance"] = outcome, new[terms[0]].name
    assert best is not None
    best.estimate.details["aic_by_order"] = criteria
    return best


def prepare_problem(model: Model, options: Options, check: bool) -> tuple[Problem, bool, list[str]]:
    """What is free and where it starts, whether the user left the start open, and any warning."""
    control, notes = options.control, []
    given = named_values(model, options.fix, "fix")
    if model.liability is not None:
        from gpred.fitting.threshold import require_finite_effects

        if not (np.isnan(given[-1]) or given[-1] == 1):
            raise ModelError(
                "The residual variance of a threshold trait's liability is 1. Give the other "
                f"variances in that unit, by dividing them by {given[-1]:g}."
            )
        given[-1] = 1.0
        require_finite_effects(model.unfitted())
    free = np.isnan(given)
    if model.liability is not None and free.any():
        # Only ratios to the residual count, so a term that looks like it has no estimate.
        unestimable(model, np.append(free[:-1], True), check)
    if check and free.any():
        check_traits_differ(model)
    if (blind := unestimable(model, free, check)).any():
        given[blind], free = 0.0, free & ~blind
        notes.append(
            f"No records inform {listing(np.array(model.names)[blind], 12)}, so that is held at "
            "zero: it is not an estimate."
        )
    for term in model.terms:
        if not getattr(term.covariance, "is_unique", True) and free[term.parameters].all():
            notes.append(
                f"With {term.d} effects, {term.covariance.name!r} has more parameters than an "
                f"unstructured matrix. The covariance of {term.name!r} is sound, but its "
                "loadings and "
                "specific variances are one of many sets that give it. Use fewer factors."
            )
    given[free] = named_values(model, control.start, "start")[free]
    problem = Problem(
        complete(model, given, control.constrain),
        free,
        control.tolerance,
        control.max_iterations,
        control.constrain,
        _kept_positive(model, options, free),
    )
    return problem, bool(np.isnan(given).all()), notes


def _kept_positive(model: Model, options: Options, free: np.ndarray) -> np.ndarray | None:
    terms = [model.term(name) for name in as_names(options.control.positive)]
    if terms and model.liability is not None:
        raise ModelError("A threshold trait takes no positive. Use method='gibbs', with a prior.")
    if any(term.d > 1 for term in terms):
        raise ModelError("positive takes only terms that have one variance.")
    if not (at := sorted({term.first for term in terms if free[term.first]})):
        return None
    if options.method not in ("auto", "ai", "nr") or options.engine == "iterative":
        raise ModelError("positive needs method 'ai' or 'nr', and an engine with a likelihood.")
    return np.array(at)


def _estimate(model: Model, options: Options, check: bool) -> Outcome:
    problem, open_start, notes = prepare_problem(model, options, check)
    control, free = options.control, problem.free
    if model.has_marker_prior:
        result = by_marker_priors(model, problem, options)
        result.warnings[:0] = notes
        return Outcome(result, free, "gibbs", "iterative", REASON)
    model = in_best_form(model, options, bool(free.any()) or model.liability is not None)
    options = with_suitable_scheme(model, options)
    subspace, climbed = _subspace(model, control)
    choice = choose(climbed, options, free, subspace)
    if problem.positive is not None and choice.method not in ("ai", "nr"):
        raise ModelError("The model is too large for positive, which needs a likelihood.")
    equal_shares = problem.start
    checkpoint = resumed = None
    if control.checkpoint is not None and choice.method in ("ai", "nr", "em", "laplace"):
        checkpoint = Checkpoint(control.checkpoint, climbed, problem)
        problem, resumed = replace(problem, on_step=checkpoint.save), checkpoint.resume()
    if resumed is not None:
        problem = replace(problem, start=resumed)
    elif control.grid is not None and free.any():
        if not (open_start and isinstance(choice.engine, Engine)):
            raise ModelError(
                "A starting grid needs a likelihood, and goes with neither fix nor start."
            )
        problem = replace(problem, start=starts.from_grid(choice.engine, control.grid))
    elif open_start and choice.method in ("ai", "nr", "em", "emma") and model.scalar:
        problem = _well_started(choice, problem)
    elif open_start and choice.engine.name == "blocked":
        problem = replace(problem, start=starts.by_environment(model, problem.start))
    with progress_line(
        f"{' + '.join(model.traits)} by {choice.method}", options.progress
    ) as report:
        problem = replace(problem, on_iteration=report)
        if choice.method in ("ai", "nr"):
            problem = _approached(
                choice.engine, problem, control.start is None, resumed is not None
            )
        if model.liability is not None and choice.method == "gibbs":
            from gpred.fitting.threshold import by_gibbs

            result = by_gibbs(choice.engine, problem, options)
        else:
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
    if not model.linear and free.any():
        _turn(choice.engine, result, free)
    if model.liability is not None and choice.method != "gibbs":
        from gpred.fitting.threshold import finish_laplace

        finish_laplace(choice.engine, result, free, options)
        notes += laplace_caution(model, free)
    if checkpoint is not None:
        checkpoint.remove()
    if climbed is not model:
        result.solution = DenseEngine(model).at(result.solution.theta)
    if not (result.converged or result.warnings):
        notes.append(f"The fit by {choice.method!r} did not converge.")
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


def _approached(engine: Engine, problem: Problem, open_start: bool, resumed: bool) -> Problem:
    """The problem from near its optimum: by lower orders, other starts and approximate steps."""
    if open_start and not engine.model.linear:
        problem = replace(problem, start=by_factors(engine, problem, resumed))
        problem = replace(problem, start=by_restarts(engine, problem))
    if engine.approximations():
        # Turned now, the loadings turn little later, and what is learnt of the curvature holds.
        turned = _canonical(engine.model, problem.start, problem.free)
        problem = approach(engine, replace(problem, start=turned))[0]
    if engine.model.linear:
        return problem
    return replace(problem, start=_canonical(engine.model, problem.start, problem.free))


def _canonical(model: Model, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
    """θ as it is reported, unless that would move a parameter that the user fixed."""
    turned = model.canonical(theta)
    return (
        np.where(free, turned, theta) if np.allclose(turned[~free], theta[~free], atol=0) else theta
    )


def _turn(engine: Engine, result: Estimate, free: np.ndarray) -> None:
    """Turn the loadings to their axes. A costly state stays if they were all but there already."""
    theta = _canonical(engine.model, result.theta, free)
    moved, result.theta = np.abs((theta - result.theta) / engine.model.scale).max(), theta
    result.boundary |= free & (theta == 0)
    if moved > (1e-2 if engine.approximations() else 1e-12):
        result.solution = engine.at(_canonical(engine.model, result.solution.theta, free))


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
