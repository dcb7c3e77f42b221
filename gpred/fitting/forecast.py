"""What a fit will take, before it is run: its engine, memory and time."""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from gpred._resources import memory_limit
from gpred.engines.blocked.plan import plan_blocks
from gpred.estimators.named_values import named_values
from gpred.fitting.choice import rank_engines
from gpred.fitting.costs import Cost, engine_costs
from gpred.fitting.marker_models import REASON
from gpred.fitting.options import Options
from gpred.fitting.pedigree_kernels import as_fitted, packed_calls
from gpred.fitting.table import BAYESIAN, SAMPLING
from gpred.linalg.dense import dot
from gpred.model.marker_priors import marker_design
from gpred.model.model import Model
from gpred.sampling.settings import DRAWS, Sampler

_EFFICIENCY = 0.5  # Of a fit's arithmetic, against a plain product of matrices.
_LARGE = 1e11  # Operations a step. Such a fit takes most steps roughly, in single precision.
_PASS_SECONDS = 2e-7  # For each record and term in a step, which is what is left of a sparse fit.
_CALLS_A_SWEEP, _PASSES_A_ROUND = 2500, 1500  # The same for a marker model, and its fixed cost.
_CALLS_A_PASS = 10  # A solve on packed genotypes takes about as long for so many calls.


@dataclass(frozen=True)
class Forecast:
    engine: str
    reason: str
    costs: dict[str, Cost]  # Of one step, on each engine whose cost can be counted.
    steps: float
    passes: int

    @property
    def cost(self) -> Cost | None:
        return self.costs.get(self.engine)

    def seconds(self, steps: float) -> float:
        """On this machine, within a factor of two or so."""
        arithmetic = self.cost.operations / (_EFFICIENCY * _speed()) if self.cost else 0.0
        return steps * (arithmetic + _PASS_SECONDS * self.passes)


def forecast(model: Model, options: Options) -> Forecast:
    if model.has_marker_prior:
        return _of_marker_model(model, options.sampling)
    free = np.isnan(named_values(model, options.fix, "fix"))
    model = as_fitted(model, options, bool(free.any()) or model.liability is not None)
    subspace = None if options.control.subspace is None else model.X_dense
    ranked, layout, plan = rank_engines(model, options, free, subspace)
    costs = engine_costs(model, layout, plan_blocks(model) if options.engine == "blocked" else plan)
    fitting = (own for own in ranked if costs.get(own[0], Cost(0, 0)).memory < memory_limit())
    engine, reason = next(fitting, ranked[0])
    steps = _steps(model, options, engine) if free.any() or options.method in BAYESIAN else 1
    if steps > 1 and engine in ("blocked", "dense") and costs[engine].operations > _LARGE:
        steps *= 0.3
    return Forecast(
        engine,
        reason,
        costs,
        steps,
        model.n * len({t.name.partition("[")[0] for t in model.components})
        + packed_calls(model) // _CALLS_A_PASS,
    )


def _of_marker_model(model: Model, sampler: Sampler) -> Forecast:
    rounds = sampler.burn_in + sampler.thin * (sampler.draws or DRAWS)
    passes = _PASSES_A_ROUND + model.n * len(model.components) / 10
    for term in model.terms:
        if term.prior is not None:
            passes += len(marker_design(term).used) * (0.3 + len(term.recorded) / _CALLS_A_SWEEP)
        elif not term.kernel.has_precision():
            passes += len(term.recorded) ** 2 / 200
    turns = -(-sampler.chains // sampler.workers)
    return Forecast("iterative", REASON, {}, rounds * turns, int(passes))


def _steps(model: Model, options: Options, engine: str) -> float:
    """A typical number. Each factor is found by a search of its own."""
    if engine == "iterative" or options.method in SAMPLING:
        return 3000
    factors = max((getattr(term.covariance, "order", 0) for term in model.terms), default=0)
    chosen = any(term.covariance.name in ("fa", "rr") for term in model.terms)
    if model.liability is not None:  # Each step finds a mode, as do the standard errors.
        return 8 * (8 + 8 * factors + 2 * len(model.names))
    return (8 + 8 * factors) * (5 if chosen else 1) * (4 if options.method == "em" else 1)


def product_seconds(operations: float) -> float:
    """For work that is nearly all products of matrices."""
    return operations / _speed()


@cache
def _speed() -> float:
    """Operations a second in a product of matrices, with the threads that this process has."""
    matrix, times = np.ones((800, 800)), []
    for _ in range(3):
        start = time.perf_counter()
        dot(matrix, matrix)
        times.append(time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / min(times)
