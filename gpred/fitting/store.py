"""Saved fits: the records, the kernels, the estimates, and every result already computed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpred._version import __version__
from gpred.engines.base import Solution
from gpred.engines.equations.iterative.settings import Solver
from gpred.estimators.estimate import Estimate
from gpred.fitting.error_source import StoredSolution
from gpred.fitting.estimation import Outcome
from gpred.fitting.fitted import FittedModel
from gpred.fitting.options import Control, Fields, Options
from gpred.fitting.registry import make_engine
from gpred.io.atomic import PathLike
from gpred.io.container import Meta, read_container, require, unpacking, write_container
from gpred.model.model import Model
from gpred.model.store import pack_model, unpack_model
from gpred.prediction.predictor import Known
from gpred.sampling.markers.solution import MarkerSolution
from gpred.sampling.moments import Moments
from gpred.sampling.settings import Sampler
from gpred.sampling.solution import SampledSolution

_KIND, VERSION = "fit", 3


def _plain_settings(
    given: Control | Solver | Sampler | Fields | None, names: tuple[str, ...]
) -> Meta:
    """Those settings that still bear on a finished fit."""
    own = vars(given) if isinstance(given, Control | Solver | Sampler) else given or {}
    return {name: own[name] for name in names if name in own}


def save_fit(fit: FittedModel, path: PathLike) -> None:
    estimate, options, predictor = fit.estimate, fit.options, fit.predictor
    solution, (model, arrays) = estimate.solution, pack_model(fit.model)
    own: dict[str, np.ndarray | None] = {
        "theta": estimate.theta,
        "solved_at": solution.theta,
        "free": fit.outcome.free,
        "boundary": estimate.boundary,
        "covariance": fit.covariance,
        "monte_carlo_error": estimate.monte_carlo_error,
        "draws": estimate.draws,
        "trace": fit.trace_table().to_numpy(dtype=float),
    }
    default = fit.index.equals(pd.RangeIndex(len(fit.index)))
    levels = [] if default else list(map(fit.index.get_level_values, range(fit.index.nlevels)))
    for at, level in enumerate(levels):
        own[f"index {at}"] = (
            level.to_numpy() if level.dtype.kind in "iufb" else np.array(list(map(str, level)))
        )
    if isinstance(solution, SampledSolution):
        own |= {f"tally/{name}": values for name, values in solution.moments.arrays.items()}
    else:
        own |= {"beta": solution.beta, "Py": solution.Py}
    for at, term in enumerate(fit.model.terms):
        own[f"effects {at}"] = predictor.effects(term)
        own[f"rough {at}"] = predictor.known.rough.get(term.name)
        own[f"pev {at}"], own[f"pev_error {at}"] = predictor.known.blocks.get(
            term.name, (None, None)
        )
    if fit.outcome.engine != "iterative" or predictor.known.fixed_errors:
        own["fixed_variances"], own["fixed_error"] = predictor.fixed_errors
    meta = {
        "gpred": __version__,
        "model": model,
        "index": [[None if i.name is None else str(i.name), i.dtype.kind == "M"] for i in levels],
        "how": [fit.outcome.method, fit.outcome.engine, fit.outcome.reason],
        "loglik": None if np.isnan(estimate.loglik) else float(estimate.loglik),
        "converged": bool(estimate.converged),
        "warnings": fit.warnings[len(fit.model.notes) :],
        "details": estimate.details,
        "control": _plain_settings(options.control, ("constrain", "pev", "positive")),
        "approximate": predictor.known.approximate,
        "has_subspace": options.control.subspace is not None,
        "solver": _plain_settings(options.solver, ("tolerance", "rule", "max_rounds")),
        "sampler": _plain_settings(
            options.sampler, ("scheme", "draws", "burn_in", "thin", "chains", "seed")
        ),
    }
    arrays |= {f"fit/{name}": values for name, values in own.items() if values is not None}
    write_container(path, _KIND, VERSION, meta, arrays)


def read_fit(path: PathLike) -> tuple[Model, Outcome, Options, pd.Index | None]:
    """The arguments of ``FittedModel``, as they were stored."""
    _, meta, arrays = read_container(path, _KIND, VERSION)
    with unpacking(path):
        return _unpack(meta, arrays)


def _unpack(
    meta: Meta, arrays: dict[str, np.ndarray]
) -> tuple[Model, Outcome, Options, pd.Index | None]:
    model, (method, engine, reason) = unpack_model(meta["model"], arrays), meta["how"]
    own = {name[4:]: values for name, values in arrays.items() if name.startswith("fit/")}
    control = Control(**meta["control"], subspace=0 if meta["has_subspace"] else None)
    options = Options(control=control, solver=meta["solver"], sampler=meta["sampler"])
    theta = own["solved_at"].copy()
    options = replace(options, engine=engine)  # This checks the name.
    k = len(model.names)
    shapes: dict[str, tuple[int, ...]] = {"Py": (model.n,), "beta": (model.p,)}
    shapes |= dict.fromkeys(["theta", "solved_at", "free", "boundary"], (k,))
    shapes |= {"covariance": (k, k), "fixed_variances": (model.p,)}
    for at, term in enumerate(model.terms):
        shapes |= {f"effects {at}": (term.q, term.d), f"pev {at}": (term.q, term.d, term.d)}
    for name in own.keys() & shapes.keys():
        require(own[name].shape == shapes[name], f"{name!r} has the wrong shape")

    def solved() -> Solution:
        return make_engine(engine, model, options).solve(theta)

    solution: Solution
    if moments := {name[6:]: values for name, values in own.items() if name.startswith("tally/")}:
        solution = SampledSolution(model, theta, Moments(moments), True, solved)
        if model.has_marker_prior:
            solution = MarkerSolution(model, theta, Moments(moments))
    else:
        solution = StoredSolution(model, theta, own["beta"], own["Py"].copy(), solved)
    estimate = Estimate(
        theta=own["theta"].copy(),
        solution=solution,
        converged=meta["converged"],
        boundary=own["boundary"].copy(),
        loglik=np.nan if meta["loglik"] is None else meta["loglik"],
        trace=[(int(row[0]), float(row[1]), row[2:]) for row in own["trace"]],
        covariance=own["covariance"],
        warnings=meta["warnings"],
        monte_carlo_error=own.get("monte_carlo_error"),
        draws=own.get("draws"),
        details=meta["details"],
    )
    levels = [
        (pd.DatetimeIndex if dates else pd.Index)(own[f"index {at}"], name=name)
        for at, (name, dates) in enumerate(meta["index"])
    ]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else next(iter(levels), None)
    known = Known({term.name: own[f"effects {at}"] for at, term in enumerate(model.terms)})
    for at, term in enumerate(model.terms):
        if f"rough {at}" in own:
            known.rough[term.name] = own[f"rough {at}"]
        # Earlier files have approximate errors under "pev", and those are made again.
        elif f"pev {at}" in own and not meta.get("approximate"):
            known.blocks[term.name] = own[f"pev {at}"], own.get(f"pev_error {at}")
    known.approximate = bool(meta.get("approximate"))
    if "fixed_variances" in own:
        known.fixed_errors = own["fixed_variances"], own.get("fixed_error")
    return (
        model,
        Outcome(estimate, own["free"].copy(), method, engine, reason, known),
        options,
        index,
    )
