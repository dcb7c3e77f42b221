"""Fitting a model to a trait, and scoring new genotypes with the saved fit."""

from contextlib import nullcontext
from pathlib import Path

import pandas as pd

import gpred
from gpred.engines.spectral.cache import shared_spectra
from gpred.errors import ModelError, warn
from gpred.fitting.result import fitted_model
from gpred.fitting.table import BAYESIAN
from gpred.model.specs import as_names
from gpred.prediction.windows import windows_of
from gpred.study import fit_tables, loading, scoring, trial_checks
from gpred.study.graph import Spec
from gpred.study.steps.first_stage import second_stage
from gpred.study.steps.running import WARNINGS, versions, write_summary, write_tables

_SUMMARISED = ["traits", "loglik", "converged", "method", "engine", "reason", "reml", "iterations"]
_SUMMARISED += ["aic", "bic", "genetic_terms", "details", "family"]
_LONG = 2000  # Records. A fit of more logs each step, and keeps it to go on from after a kill.
_NO_GENETICS: Spec = {"gebv": pd.DataFrame(columns=["gebv", "pev", "reliability"])}
_NO_GENETICS |= dict.fromkeys(["crosses", "heritability", "index", "probabilities"])


def _checked_fit(spec: Spec, given: Spec) -> tuple[gpred.Fit, Spec]:
    """The fit, and its tables of records, outliers and trials."""
    model = spec["model"]

    def attempt(data: pd.DataFrame, dropped: pd.DataFrame | None) -> tuple[gpred.Fit, Spec]:
        result = gpred.fit(**given | {"data": data}, progress=len(data) > _LONG)
        inside = fitted_model(result)
        plots = trial_checks.plots_of(model, inside.model, data)
        inside.caution(*trial_checks.cautions(model, plots))
        return result, trial_checks.record_tables(inside, plots, dropped)

    if "means" in spec:
        second, tables, notes = second_stage(spec, given)
        result = gpred.fit(**second, progress=len(second["data"]) > _LONG)
        fitted_model(result).caution(*notes, *trial_checks.outlier_notes(tables["outliers"]))
        return result, tables
    result, tables = attempt(given["data"], None)
    if model.get("outliers") == "drop":
        if (found := tables["outliers"]) is None:
            raise ModelError(
                "Outliers cannot be judged in so large a model. Remove outliers: drop."
            )
        if len(found):
            del result, tables
            result, tables = attempt(
                trial_checks.without(given["data"], found), found.assign(dropped=True)
            )
    fitted_model(result).caution(*trial_checks.outlier_notes(tables["outliers"]))
    return result, tables


def _genetic_tables(result: gpred.Fit, model: Spec) -> Spec:
    pev, listed = model.get("pev", True), scoring.read_candidates(result, model.get("candidates"))
    index, heritability = (
        model.get("index"),
        result.heritability(model.get("heritability", "record")),
    )
    classes = result.family == "threshold" and pev
    return {
        "probabilities": result.probabilities(listed) if classes else None,
        **fit_tables.rankings(result, listed, pev, as_names(model.get("genetic_value"))),
        "heritability": heritability.reset_index(),
        "index": result.selection_index(index, listed, pev=pev) if index else None,
    }


def fit(spec: Spec) -> None:
    folder, model, given = Path(spec["target"]).parent, spec["model"], loading.fit_arguments(spec)
    for term in given["random"].values() if "windows" in model else ():
        if getattr(term, "prior", None):  # Windows that cannot be made must not cost a whole chain.
            windows_of(term.kernels[0].markers, **model["windows"])
    given["sampler"]["checkpoint"] = f"{spec['work']}/chains/{spec['digest']}"
    given["control"]["checkpoint"] = f"{spec['work']}/steps" if len(given["data"]) > _LONG else None
    with shared_spectra(Path(spec["work"], "spectra")) if spec.get("share") else nullcontext():
        result, checks = _checked_fit(spec, given)
    del given
    pev, inside = model.get("pev", True), fitted_model(result)
    # Where adjusted means are the answer, blocks are not ranked for want of anything else.
    ranks = not model.get("means") or (result.genetic_terms and not inside.model.doubt)
    sampled = result.method in BAYESIAN and inside.outcome.free.any()
    testable = inside.model.p <= 300 and result.engine != "iterative"
    effects = model.get("marker_effects") or inside.model.has_marker_prior
    tables = {
        "varcomp": result.varcomp.reset_index(),
        "fixed": result.fixed.reset_index(),
        "blup": fit_tables.blups(result, pev),
        **(_genetic_tables(result, model) if ranks else _NO_GENETICS),
        **fit_tables.factor_tables(result, pev),
        "trend": fit_tables.trend(result, spec["kernels"].values()) if ranks else None,
        "dimensions": fit_tables.dimensions(result),
        "covariance": fit_tables.covariances(result),
        "pev_blocks": fit_tables.pev_blocks(result) if pev else None,
        "marker_effects": fit_tables.marker_effects(result, True) if effects else None,
        "windows": fit_tables.windows(result, model.get("windows", {})),
        "wald": result.wald().reset_index() if testable else None,
        "posterior": result.posterior.summary().reset_index() if sampled else None,
        "draws": result.posterior.to_frame() if sampled else None,
        "trace": result.trace,
        **fit_tables.mean_tables(result, as_names(model.get("means"))),
        **dict.fromkeys(["trial_means", "trial_variances"]),
        **checks,
    }
    dropped = result.dropped if (first := tables.pop("dropped", None)) is None else first
    if not result.converged:  # A table may be passed on without its summary.
        tables = {k: t if t is None else t.assign(converged=False) for k, t in tables.items()}
    write_tables(folder, tables | {"dropped": dropped})
    result.save(folder / "fit.gpred")
    WARNINGS[:] = result.warnings
    summary = {"model": spec["name"], **{key: getattr(result, key) for key in _SUMMARISED}}
    summary |= {"records": result.n_records, "dropped_records": len(dropped)}
    for key, column in (("heritability", "estimate"), ("heritability_se", "se")) if ranks else ():
        values = tables["heritability"].set_index("trait")[column]
        summary[key] = values.iloc[0] if len(values) == 1 else values.to_dict()
    summary["heritability_basis"] = model.get(
        "heritability", "mean" if "means" in spec else "record"
    )
    summary |= {"variance_shares": fit_tables.term_shares(result), "versions": versions()}
    write_summary(spec["target"], summary)


def predict(spec: Spec) -> None:
    result, given = gpred.load_fit(spec["fit"]), spec["prediction"]
    options = {key: given[key] for key in ("max_missing", "pev") if key in given}
    reading, listed = given.get("reading", {}), given.get("candidates")
    table = scoring.score(result, given["genotypes"], reading, listed, **options)
    summary = {"model": given["model"], "traits": result.traits, "markers": table.attrs["markers"]}
    if not result.converged:
        warn("The fit behind these predictions did not converge.")
        table = table.assign(converged=False)
    tables = {
        "gebv": fit_tables.with_error_columns(table, "gebv"),
        "marker_effects": fit_tables.marker_effects(result, False),
    }
    write_tables(Path(spec["target"]).parent, tables)
    write_summary(spec["target"], summary)
