"""Making the engine and running the method that ``table.py`` lists under a name."""

from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from gpred.engines.base import Engine, SolvingEngine
from gpred.engines.blocked.plan import Plan
from gpred.engines.spectral.layout import Layout
from gpred.estimators.estimate import Estimate, Problem
from gpred.fitting.options import Options
from gpred.fitting.table import ENGINES, METHODS
from gpred.model.model import Model


class Setting(NamedTuple):
    """What an engine may need beside the model."""

    options: Options
    layout: Layout | None = None  # If the spectral engine's is known already.
    subspace: np.ndarray | None = None
    most_memory: float = np.inf
    plan: Plan | None = None  # The same for the blocked engine's.


def _load(path: str) -> Callable[..., Any]:
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"gpred.{module}"), name)


def make_engine(name: str, model: Model, options: Options, **more: Any) -> Any:
    """``more`` holds the further fields of ``Setting``."""
    (path, *wanted), setting = ENGINES[name], Setting(options, **more)
    unfitted = model.liability is not None and model.liability.cuts is None
    if unfitted and options.method != "gibbs":
        path = "engines.threshold.engine.LaplaceEngine"
    return _load(path)(model, *(attrgetter(each)(setting) for each in wanted))


def run_method(name: str, engine: SolvingEngine, problem: Problem, options: Options) -> Estimate:
    """The estimate by a method; with nothing to estimate, the solution at the given variances."""
    if name == "fixed" and not isinstance(engine, Engine):
        solution = engine.solve(problem.start)
        return Estimate(
            problem.start, solution, True, problem.free, np.nan, details=solution.details()
        )
    method = METHODS["ai" if name == "fixed" else name]
    arguments = (attrgetter(each)(options) for each in method.arguments)
    return _load(method.function)(engine, problem, *arguments)
