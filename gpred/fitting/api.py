"""``gpred.fit`` and ``gpred.fit_arrays``."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gpred.errors import ConvergenceWarning, GpredWarning, warn
from gpred.fitting.estimation import estimate
from gpred.fitting.options import Control, Options, settings
from gpred.fitting.result import Fit
from gpred.fitting.store import read_fit
from gpred.io.atomic import PathLike
from gpred.model.arrays import model_from_arrays
from gpred.model.build import build_model
from gpred.model.model import Model
from gpred.model.specs import Random, Residual


def fit(
    formula: str | Sequence[str],
    data: pd.DataFrame,
    random: Mapping[str, Random] | None = None,
    *,
    method: str = "auto",
    engine: str = "auto",
    reml: bool = True,
    residual: Residual | bool = True,
    weights: Any = None,
    fix: Any = None,
    control: Control | Mapping[str, Any] | None = None,
    solver: Any = None,
    sampler: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a linear mixed model.

    formula: "trait ~ fixed effects". "a + b ~ ..." fits several traits together, and a list of
        formulas gives each its own fixed effects.
    random: the random terms by name, each a ``gpred.Random``.
    method: "emma", "nr", "ai", "em", "mcem" or "gibbs".
    engine: "spectral", "dense", "woodbury", "sparse" or "iterative".
    reml: False gives maximum likelihood.
    residual: a ``gpred.Residual``, or False for a model with none.
    weights: a column or a value a row; a record's residual variance is σ² / weight.
    fix: variances to hold, by parameter or by term, or all of them in order.
    control, solver, sampler: a ``gpred.Control``, ``Solver`` or ``Sampler``, or a dict of fields.
    progress: show the iterations. By default, on a terminal once a fit has taken a second.
    """
    options = Options(method, engine, fix, settings(Control, control), solver, sampler, progress)
    model = build_model(formula, data, random, reml=reml, residual=residual, weights=weights)
    return _fit(model, options, getattr(data, "index", None))


def fit_arrays(
    y: Any,
    X: Any = None,
    random: Mapping[str, tuple[Any, Any]] | None = None,
    *,
    method: str = "auto",
    engine: str = "auto",
    reml: bool = True,
    residual: Residual | bool = True,
    weights: Any = None,
    fix: Any = None,
    control: Control | Mapping[str, Any] | None = None,
    solver: Any = None,
    sampler: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit y = Xb + Σ Zu + e from arrays, with u ~ N(0, σ²K) for each pair (Z, K) in ``random``.

    X defaults to an intercept, and a Z or K of None is the identity. A row whose y is NaN is left
    out of the fit and predicted. The other arguments are those of ``fit``.
    """
    options = Options(method, engine, fix, settings(Control, control), solver, sampler, progress)
    model = model_from_arrays(y, X, random, reml=reml, residual=residual, weights=weights)
    return _fit(model, options, y.index if isinstance(y, pd.Series | pd.DataFrame) else None)


def load_fit(path: PathLike) -> Fit:
    """A fit that ``Fit.save`` or the pipeline stored, with all that it could do before."""
    return Fit(*read_fit(path))


def _fit(model: Model, options: Options, index: pd.Index | None) -> Fit:
    for note in model.notes:
        warn(note)
    outcome = estimate(model, options)
    for message in outcome.estimate.warnings:
        warn(message, GpredWarning if outcome.estimate.converged else ConvergenceWarning)
    return Fit(model, outcome, options, index)
