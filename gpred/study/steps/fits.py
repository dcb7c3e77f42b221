"""Fitting a model to a trait, and scoring new genotypes with the saved fit."""

from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import gpred
from gpred.engines.spectrum import shared_spectra
from gpred.errors import warn
from gpred.study import fit_tables, loading, scoring
from gpred.study.steps.running import WARNINGS, Spec, versions, write_summary, write_tables


def arguments(spec: Spec) -> dict[str, Any]:
    model = spec["model"]
    data = loading.read_phenotypes(spec["phenotypes"], loading.id_columns(model))
    kernel = cache(lambda name: gpred.read_kernel(spec["kernels"][name]))
    return loading.model_arguments(model, data, kernel) | loading.method_arguments(
        model, data, spec["seed"]
    )


def fit(spec: Spec) -> None:
    folder, model, given = Path(spec["target"]).parent, spec["model"], arguments(spec)
    given["sampler"]["checkpoint"] = f"{spec['work']}/chains/{spec['digest']}"
    with shared_spectra(Path(spec["work"], "spectra")) if spec.get("share") else nullcontext():
        result = gpred.fit(**given, progress=False)
    del given
    pev, listed = model.get("pev", True), scoring.read_candidates(result, model.get("candidates"))
    sampled = result.method == "gibbs" and result._outcome.free.any()
    heritability = result.heritability()
    tables = {
        "varcomp": result.varcomp.reset_index(),
        "fixed": result.fixed.reset_index(),
        "blup": fit_tables.blups(result, pev),
        **fit_tables.rankings(result, listed, pev),
        "heritability": heritability.reset_index(),
        "covariance": fit_tables.covariances(result),
        "pev_blocks": fit_tables.pev_blocks(result) if pev else None,
        "index": result.selection_index(model["index"], listed, pev=pev)
        if "index" in model
        else None,
        "marker_effects": fit_tables.marker_effects(result, True)
        if model.get("marker_effects")
        else None,
        "wald": result.wald().reset_index()
        if result._model.p <= 300 and result.engine != "iterative"
        else None,
        "posterior": result.posterior.summary().reset_index() if sampled else None,
        "draws": result.posterior.to_frame() if sampled else None,
        "trace": result.trace,
    }
    if not result.converged:  # A table may be passed on without its summary.
        tables = {
            name: table if table is None else table.assign(converged=False)
            for name, table in tables.items()
        }
    write_tables(folder, tables | {"dropped": result.dropped})
    result.save(folder / "fit.gpred")
    WARNINGS[:] = result.warnings
    one = len(heritability) == 1
    write_summary(
        spec["target"],
        {
            "model": spec["name"],
            "traits": result.traits,
            **{
                key: getattr(result, key)
                for key in ("loglik", "converged", "method", "engine", "reason", "reml")
            },
            **{
                key: getattr(result, key)
                for key in ("iterations", "aic", "bic", "genetic_terms", "details")
            },
            "records": result.n_records,
            "dropped_records": len(result.dropped),
            "heritability": heritability["estimate"].iloc[0]
            if one
            else heritability["estimate"].to_dict(),
            "heritability_se": heritability["se"].iloc[0] if one else heritability["se"].to_dict(),
            "variance_shares": fit_tables.term_shares(result),
            "versions": versions(),
        },
    )


def predict(spec: Spec) -> None:
    result, given = gpred.load_fit(spec["fit"]), spec["prediction"]
    options = {key: given[key] for key in ("max_missing", "pev") if key in given}
    table = scoring.score(
        result, given["genotypes"], given.get("reading", {}), given.get("candidates"), **options
    )
    markers = table.attrs["markers"]
    if not result.converged:
        warn("The fit behind these predictions did not converge.")
        table = table.assign(converged=False)
    tables = {
        "gebv": fit_tables.with_error_columns(table, "gebv"),
        "marker_effects": fit_tables.marker_effects(result, False),
    }
    write_tables(Path(spec["target"]).parent, tables)
    write_summary(
        spec["target"], {"model": given["model"], "traits": result.traits, "markers": markers}
    )
