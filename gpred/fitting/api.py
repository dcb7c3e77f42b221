"""``gpred.fit`` and ``gpred.fit_arrays``."""

from collections.abc import Mapping, Sequence

import pandas as pd
from numpy.typing import ArrayLike

from gpred.engines.equations.iterative.settings import Solver
from gpred.errors import ConvergenceWarning, GpredWarning, ModelError, warn
from gpred.fitting.estimation import estimate
from gpred.fitting.gross_errors import gross_errors
from gpred.fitting.options import Control, Fields, Options, Variances, settings
from gpred.fitting.result import Fit
from gpred.fitting.store import read_fit
from gpred.io.atomic import PathLike
from gpred.model.arrays import Matrix, Pair, model_from_arrays
from gpred.model.build import build_model
from gpred.model.classes import with_family
from gpred.model.columns import Table
from gpred.model.formula_random import Kernels
from gpred.model.model import Model
from gpred.model.residual import Weights
from gpred.model.specs import Random, Residual, Spline
from gpred.sampling.settings import Sampler


def fit(
    formula: str | Sequence[str],
    data: Table,
    random: Mapping[str, Random | Spline] | None = None,
    *,
    kernels: Kernels = None,
    family: str | None = None,
    method: str = "auto",
    engine: str = "auto",
    reml: bool = True,
    residual: Residual | bool = True,
    weights: Weights = None,
    fix: Variances | None = None,
    control: Control | Fields | None = None,
    solver: Solver | Fields | None = None,
    sampler: Sampler | Fields | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a linear mixed model to a table of records.

    Parameters
    ----------
    formula : str or list of str
        ``"trait ~ fixed effects"``. ``"a + b ~ ..."`` fits several traits together, and a list of
        formulas gives each trait its own fixed effects. Random terms may be added as in lme4:
        ``(1|gen)``, ``(1|rep/block)``, ``(x|id)``.
    data : pandas.DataFrame
        The records, one to a row.
    random : dict of str to Random, optional
        The random terms that are not in the formula, by name.
    kernels : dict, optional
        The kernel of each of the formula's random terms that has one, as in ``{"gen": K}``.
    family : {"gaussian", "threshold"}, optional
        "threshold" is for a trait in two or more ordered classes, such as calving ease. By default
        the trait is normal, and one that has only two or three values gets a hint, which "gaussian"
        silences.
    method : {"auto", "emma", "nr", "ai", "em", "mcem", "gibbs", "laplace"}, default "auto"
        How the variances are estimated: by a search along one ratio, Newton-Raphson, average
        information, EM, Monte Carlo EM or Gibbs sampling. A threshold trait takes Gibbs sampling
        or, by default, Laplace's approximation.
    engine : {"auto", "spectral", "banded", "dense", "woodbury", "blocked", "sparse", "iterative"}
        How the linear algebra is done, which changes the time and the memory but not the model.
        The default, "auto", goes by the model's size and form.
    reml : bool, default True
        Whether to use restricted maximum likelihood (REML) or plain maximum likelihood.
    residual : Residual or bool, default True
        The form of the residual, or False for a model with none.
    weights : str or array, optional
        A column's name, or a value for each row. A record's residual variance is σ² / weight.
    fix : dict or list, optional
        Variances to hold at given values: by parameter or by term, or all of them in order.
    control : Control or dict, optional
        The settings of the search for the variances.
    solver : Solver or dict, optional
        The settings of the iterative engine.
    sampler : Sampler or dict, optional
        The settings of the methods that sample.
    progress : bool, optional
        Whether to show the iterations. By default a terminal shows them after a second.

    Returns
    -------
    Fit
        The fitted model, which gives variances, breeding values and tests.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> data = pd.DataFrame({"line": list("AABBCC"), "y": [1, 2, 4, 5, 8, 10]})
    >>> fit = gpred.fit("y ~ 1", data, {"line": gpred.Random("line")})
    >>> fit.varcomp["estimate"].round(2).tolist()
    [13.75, 1.0]
    """
    options = Options(method, engine, fix, settings(Control, control), solver, sampler, progress)
    model = build_model(
        formula,
        data,
        random,
        kernels=kernels,
        reml=reml,
        residual=residual,
        weights=weights,
        family=family,
    )
    return _fit(model, options, getattr(data, "index", None))


def fit_arrays(
    y: ArrayLike,
    X: Matrix | None = None,
    random: Mapping[str, Pair] | None = None,
    *,
    family: str | None = None,
    method: str = "auto",
    engine: str = "auto",
    reml: bool = True,
    residual: Residual | bool = True,
    weights: Weights = None,
    fix: Variances | None = None,
    control: Control | Fields | None = None,
    solver: Solver | Fields | None = None,
    sampler: Sampler | Fields | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit y = Xb + Σ Zu + e from arrays.

    Parameters
    ----------
    y : array or pandas.Series
        The records. A row that is NaN is left out of the fit, and predicted.
    X : array, sparse matrix or pandas.DataFrame, optional
        The design of the fixed effects. By default, an intercept.
    random : dict of str to tuple, optional
        A pair (Z, K) for each term, whose effects are u ~ N(0, σ²K). None is the identity.
    family, method, engine, reml, residual, weights, fix, control, solver, sampler, progress
        As for ``gpred.fit``.

    Returns
    -------
    Fit
        The fitted model.

    Examples
    --------
    >>> import gpred
    >>> import numpy as np
    >>> Z = np.repeat(np.eye(3), 2, axis=0)
    >>> fit = gpred.fit_arrays([1, 2, 4, 5, 8, 10], random={"line": (Z, None)})
    >>> fit.varcomp["estimate"].round(2).tolist()
    [13.75, 1.0]
    """
    options = Options(method, engine, fix, settings(Control, control), solver, sampler, progress)
    model = model_from_arrays(y, X, random, reml=reml, residual=residual, weights=weights)
    model = with_family(model, family)
    if any(term.kernel.groups is not None for term in model.terms):
        raise ModelError("Fit groups of unknown parents with gpred.fit, or put ZQ in X.")
    return _fit(model, options, y.index if isinstance(y, pd.Series | pd.DataFrame) else None)


def load_fit(path: PathLike) -> Fit:
    """Read a fit that ``Fit.save`` or the pipeline stored.

    Parameters
    ----------
    path : str or path
        The stored fit.

    Returns
    -------
    Fit
        The fit, with all that it could do before.
    """
    return Fit(*read_fit(path))


def _fit(model: Model, options: Options, index: pd.Index | None) -> Fit:
    for note in model.notes:
        warn(note)
    outcome = estimate(model, options)
    for message in outcome.estimate.warnings:
        warn(message, GpredWarning if outcome.estimate.converged else ConvergenceWarning)
    for message in gross_errors(outcome.estimate.solution, outcome.engine != "iterative"):
        warn(message)
        outcome.estimate.warnings.append(message)
    return Fit(outcome.model, outcome, options, index)
