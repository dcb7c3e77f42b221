"""A fit as the tables that the pipeline and the command line write."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from gpred.errors import InputError
from gpred.fitting.heritability import VarianceShares
from gpred.fitting.result import Fit, fitted_model
from gpred.prediction import tables as values


def _stacked(tables: dict[str, pd.DataFrame], last: tuple[str, ...]) -> pd.DataFrame:
    """Several terms' tables as one, with the labels first and these columns last."""
    table = pd.concat([each.assign(term=name) for name, each in tables.items()], ignore_index=True)
    figures = [name for name in last if name in table]
    return table[["term", *(name for name in table if name not in ("term", *figures)), *figures]]


def blups(fit: Fit, pev: bool) -> pd.DataFrame:
    tables = {term: fit.blup(term, pev=pev).reset_index() for term in fit.terms}
    return with_error_columns(
        _stacked(tables, ("blup", "pev", "reliability", "pev_mc_error")), "blup"
    )


def with_error_columns(table: pd.DataFrame, after: str) -> pd.DataFrame:
    """The columns stay, empty, where PEVs were not asked for."""
    if "pev" not in table:
        at = list(table).index(after) + 1
        table.insert(at, "reliability", np.nan)
        table.insert(at, "pev", np.nan)
    return table


def _matrix_terms(fit: Fit) -> list[str]:
    return [
        term.name
        for term in fitted_model(fit).model.components
        if term.d > 1 and term.covariance.name != "ar1"
    ]


def covariances(fit: Fit) -> pd.DataFrame | None:
    rows = []
    for term in _matrix_terms(fit):
        matrices = [
            method(term, se) for method in (fit.covariance, fit.correlation) for se in (False, True)
        ]
        pairs = combinations_with_replacement(matrices[0].index, 2)
        rows += [(term, a, b, *(matrix.loc[a, b] for matrix in matrices)) for a, b in pairs]
    columns = [
        "term",
        "first",
        "second",
        "covariance",
        "covariance_se",
        "correlation",
        "correlation_se",
    ]
    return pd.DataFrame(rows, columns=columns) if rows else None


def pev_blocks(fit: Fit) -> pd.DataFrame | None:
    tables = {}
    for term in set(_matrix_terms(fit)) & set(fit.terms):
        blocks = fit.pev_blocks(term)
        d = blocks.shape[1]
        a, b = np.triu_indices(d)
        levels, effects = blocks.index.get_level_values("level")[::d], blocks.columns.to_numpy()
        columns = {"level": levels.repeat(len(a)), "first": np.tile(effects[a], len(levels))}
        columns |= {"second": np.tile(effects[b], len(levels))}
        tables[term] = pd.DataFrame(
            columns | {"pev": blocks.to_numpy().reshape(-1, d, d)[:, a, b].ravel()}
        )
    return (
        _stacked({term: tables[term] for term in fit.terms if term in tables}, ("pev",))
        if tables
        else None
    )


def term_shares(fit: Fit) -> dict[str, dict[str, float]]:
    """For each trait, each term's share of a record's variance."""
    model = fitted_model(fit).model
    total = VarianceShares(model, by_environment=False).variances(fitted_model(fit).theta)[0]
    names = [term.name for term in model.components]
    return pd.DataFrame(total / total.sum(axis=0), names, model.traits).to_dict()


def marker_effects(fit: Fit, required: bool) -> pd.DataFrame | None:
    """For each term whose kernel gives them. A product of two kernels has none."""
    tables, refusal = {}, InputError("The model has no genetic term.")
    for term in fit.genetic_terms:
        try:
            tables[term] = fit.marker_effects(term)
        except InputError as error:
            refusal = error
    if required and not tables:
        raise refusal
    return _stacked(tables, ("effect",)) if tables else None


def rankings(fit: Fit, candidates: pd.DataFrame | None, pev: bool) -> dict[str, Any]:
    """The GEBVs; for hybrids, also with the combining abilities that they are made of."""
    if not values.are_crosses(values.genetic_terms(fitted_model(fit).model, None)):
        return {"gebv": with_error_columns(fit.gebv(candidates, pev=pev), "gebv"), "crosses": None}
    crosses = with_error_columns(fit.crosses(candidates, pev=pev), "gebv")
    rows = fitted_model(fit).model.rows
    names, slopes = list(crosses), rows.covariates if rows else {}
    labels = [
        name
        for name in names[: names.index("gebv")]
        if crosses[name].dtype == object or name in slopes
    ]
    return {"gebv": crosses[labels + names[names.index("gebv") : -1]], "crosses": crosses}
