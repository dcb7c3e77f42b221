"""A fit as the tables that the pipeline and the command line write."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gpred.covariance.factor_analytic import FactorAnalytic
from gpred.errors import InputError, ModelError, listing
from gpred.fitting.costs import has_fields
from gpred.fitting.heritability import VarianceShares
from gpred.fitting.result import Fit, fitted_model
from gpred.io.table import read_table
from gpred.prediction import tables as values
from gpred.prediction.candidates import factor_columns

_MOST_COMPARED = 1500  # Levels, which make a million pairs.


def _stacked(tables: dict[str, pd.DataFrame], last: tuple[str, ...]) -> pd.DataFrame:
    """Several terms' tables as one, with the labels first and these columns last."""
    table = pd.concat([each.assign(term=name) for name, each in tables.items()], ignore_index=True)
    figures = [name for name in last if name in table]
    return table[["term", *(name for name in table if name not in ("term", *figures)), *figures]]


def blups(fit: Fit, pev: bool) -> pd.DataFrame:
    tables = {term: fit.blup(term, pev=pev).reset_index() for term in fit.terms}
    tables = tables or {"": pd.DataFrame(columns=["level", "blup"])}
    return with_error_columns(
        _stacked(tables, ("blup", "pev", "reliability", "pev_mc_error", "approximate")), "blup"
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
    tables = {}
    for term in _matrix_terms(fit):
        labels = fit.covariance(term).index
        first, second = np.triu_indices(len(labels))
        columns = {"first": labels[first], "second": labels[second]}
        for name, method in (("covariance", fit.covariance), ("correlation", fit.correlation)):
            columns[name] = method(term).to_numpy()[first, second]
            columns[f"{name}_se"] = method(term, se=True).to_numpy()[first, second]
        tables[term] = pd.DataFrame(columns)
    return _stacked(tables, ()) if tables else None


def _factor_terms(fit: Fit) -> list[str]:
    terms = fitted_model(fit).model.terms
    return [term.name for term in terms if isinstance(term.covariance, FactorAnalytic)]


def factor_tables(fit: Fit, errors: bool) -> dict[str, pd.DataFrame | None]:
    if not (terms := _factor_terms(fit)):
        return {"loadings": None, "performance": None}
    loadings = {term: fit.loadings(term).rename_axis("effect").reset_index() for term in terms}
    errors = errors and fit.engine != "iterative"
    performance = {term: fit.performance(term, errors).reset_index() for term in terms}
    return {
        "loadings": _stacked(loadings, ("specific", "explained")),
        "performance": _stacked(performance, ()),
    }


def dimensions(fit: Fit) -> pd.DataFrame | None:
    wanted = has_fields(fitted_model(fit).model) and fit.engine != "iterative"
    wanted = wanted and fit.family == "gaussian"
    return fit.effective_dimensions().reset_index() if wanted else None


def trend(fit: Fit, kernels: Iterable[str]) -> pd.DataFrame | None:
    """If the candidates are individuals, and a pedigree among the model's kernels dates them."""
    if len(factor_columns(values.genetic_terms(fitted_model(fit).model, None))) != 1:
        return None
    for file in filter(Path.exists, (Path(each).with_name("inbreeding.tsv") for each in kernels)):
        with file.open(encoding="utf-8") as opened:
            if "birth_year" not in opened.readline().split():
                continue
        births = read_table(file, text=["id"], separator="\t")
        with suppress(InputError):  # This pedigree dates none of the candidates.
            return fit.trend(births)
    return None


def mean_tables(fit: Fit, terms: Sequence[str]) -> dict[str, pd.DataFrame | None]:
    if not terms:
        return dict.fromkeys(["means", "differences", "anova"])
    means = {term: fit.means(term).reset_index() for term in terms}
    few = [term for term in terms if means[term]["level"].nunique() <= _MOST_COMPARED]
    if len(few) < len(terms):
        fitted_model(fit).caution(
            f"differences.tsv leaves out {listing(t for t in terms if t not in few)}, for having "
            f"over {_MOST_COMPARED:,} levels."
        )
    pairs = {term: fit.differences(term) for term in few}
    return {
        "means": _stacked(means, ()),
        "differences": _stacked(pairs, ()) if pairs else None,
        "anova": fit.anova().reset_index(),
    }


def pev_blocks(fit: Fit) -> pd.DataFrame | None:
    """Not of factor-analytic terms, whose blocks grow with the square of the environments."""
    tables = {}
    for term in set(_matrix_terms(fit)) & set(fit.terms) - set(_factor_terms(fit)):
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
    # A spatial term is made of a part for each trial, which is named in brackets.
    parts = [t.is_error or t.coding is None for t in model.components]
    names = [
        t.name.partition("[")[0] if part else t.name
        for t, part in zip(model.components, parts, strict=True)
    ]
    shares = pd.DataFrame(total / total.sum(axis=0), names, model.traits)
    return shares.groupby(level=0, sort=False).sum().to_dict()


def marker_effects(fit: Fit, required: bool) -> pd.DataFrame | None:
    """For each term whose kernel gives them. A product of two kernels has none."""
    tables, refusal = {}, InputError("The model has no genetic term.")
    for term in (t.name for t in fitted_model(fit).model.terms if t.genetic or t.prior):
        try:
            tables[term] = fit.marker_effects(term)
        except InputError as error:
            refusal = error
    if required and not tables:
        raise refusal
    return _stacked(tables, ("effect", "sd", "inclusion")) if tables else None


def windows(fit: Fit, size: dict[str, int]) -> pd.DataFrame | None:
    terms = [term.name for term in fitted_model(fit).model.terms if term.prior is not None]
    return _stacked({term: fit.windows(term, **size) for term in terms}, ()) if terms else None


def rankings(
    fit: Fit, candidates: pd.DataFrame | None, pev: bool, whole: Sequence[str] = ()
) -> dict[str, pd.DataFrame | None]:
    """The GEBVs; for hybrids, also with the combining abilities that they are made of.

    ``whole`` names the terms of the whole genetic value, which then follows each GEBV.
    """
    crosses = None
    if values.are_crosses(values.genetic_terms(fitted_model(fit).model, None)):
        crosses = with_error_columns(fit.crosses(candidates, pev=pev), "gebv")
        rows = fitted_model(fit).model.rows
        names, slopes = list(crosses), rows.covariates if rows else {}
        at = names.index("gebv")
        labels = [name for name in names[:at] if crosses[name].dtype == object or name in slopes]
        table = crosses[labels + names[at:-1]]
    else:
        table = with_error_columns(fit.gebv(candidates, pev=pev), "gebv")
    return {"gebv": _with_genetic_value(fit, table, whole, pev), "crosses": crosses}


def _with_genetic_value(
    fit: Fit, table: pd.DataFrame, terms: Sequence[str], pev: bool
) -> pd.DataFrame:
    if not terms:
        return table
    keys = list(table)[: list(table).index("gebv")]
    listed = table[[key for key in keys if key != "trait"]].drop_duplicates()
    own = values.genetic_terms(fitted_model(fit).model, terms)
    if others := [name for name in factor_columns(own) if name not in keys]:
        raise ModelError(
            f"genetic_value has a term on {listing(others)}, by which candidates are not ranked. "
            "List only the terms that belong to a candidate wherever it is grown."
        )
    whole = with_error_columns(fit.gebv(listed, terms, pev), "gebv")
    names = {"gebv": "genetic_value"} | {n: f"genetic_value_{n}" for n in ("pev", "reliability")}
    keys = [key for key in keys if key in whole]
    return table.merge(whole[[*keys, *names]].rename(columns=names), "left", keys)
