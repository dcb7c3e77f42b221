"""The section on correlations, among environments or among traits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from gpred.report import blocks, series_figures
from gpred.report.attention import singular_terms
from gpred.report.blocks import Block, number
from gpred.report.results import Result, is_true

_MOST_PAIRS = 300  # Beyond that, the table has a row for each environment.
_MOST_MAPS = 8
_MOST_WORK = 5e9  # Entries × environments², which is some seconds.
_READING = (
    "Those that are alike lie side by side. Dark blue blocks rank the candidates alike, white is "
    "no relation, and red reverses the ranking."
)
_FEWEST_SHARED = 8  # Entries, for a correlation between two trials' records.


def _pairs(fit: Result) -> pd.DataFrame:
    table = fit.table("covariance")
    return table[(table["first"] != table["second"]) & (table["covariance"] != 0)]


def matrix(pairs: pd.DataFrame) -> pd.DataFrame:
    """With those that are alike side by side, so that groups show as blocks."""
    names = pd.Index(pd.unique(pairs[["first", "second"]].to_numpy().ravel()))
    first, second = names.get_indexer(pairs["first"]), names.get_indexer(pairs["second"])
    values = np.where(np.eye(len(names)), 1, np.nan)
    values[first, second] = values[second, first] = pairs["correlation"]
    distances = squareform(1 - np.nan_to_num(values), checks=False).clip(0)
    order = leaves_list(linkage(distances, "average", optimal_ordering=len(names) <= 400))
    return pd.DataFrame(values, names, names).iloc[order, order]


def _neighbours(values: pd.DataFrame) -> Block:
    others = values.mask(np.eye(len(values), dtype=bool))
    columns = {
        "place": np.arange(1, len(values) + 1),
        "environment": values.index,
        "mean correlation": others.mean().round(2),
        "most like": others.fillna(-2).idxmax(),
        "highest": others.max().round(2),
        "least like": others.fillna(2).idxmin(),
        "lowest": others.min().round(2),
    }
    return blocks.table(
        pd.DataFrame(columns),
        "In the order of the map. An environment with a low mean correlation says little about "
        "the others.",
    )


def _pair_table(fit: Result, pairs: pd.DataFrame) -> Block:
    genetic = pairs["term"].isin(fit.summary["genetic_terms"])
    table = pairs[["term", "first", "second", "correlation", "correlation_se"]].assign(
        kind=genetic.map({True: "genetic", False: "not in the GEBV"}),
        note=pairs["correlation_se"].isna().map({True: "at its boundary, or fixed", False: ""}),
    )
    return blocks.table(
        table.round(2).rename(columns={"correlation_se": "standard error"}),
        "Between traits, a positive genetic correlation means that selecting for more of one "
        "brings more of the other. Between environments, a low one means that the best lines "
        "differ from place to place."
        + " A matrix is at its boundary as a whole, when one trait or environment cannot "
        "be told from a combination of the others; then even a modest correlation has no "
        "standard error. Fitting fewer together may give one."
        * bool(pairs["term"].isin(singular_terms(fit)).any()),
    )


def _estimated(fit: Result, drawn: bool) -> Iterator[Block]:
    terms = dict(list(_pairs(fit).groupby("term", sort=False)))
    matrices = {term: matrix(pairs) for term, pairs in terms.items() if len(pairs) > 1}
    images = [series_figures.correlations(own, str(t)) for t, own in matrices.items() if drawn]
    others = set(fit.summary["genetic_terms"]) - set(terms)
    caption = f"{_READING} Every pair is in covariance.tsv beside the fit."
    caption += " The model's other genetic terms are not counted here." * bool(others)
    yield from blocks.figures(images, caption)
    if few := [pairs for pairs in terms.values() if len(pairs) <= _MOST_PAIRS]:
        table = _pair_table(fit, pd.concat(few))
        folded = images and len(table.items) > 15
        yield blocks.fold("Each pair, with its standard error", [table]) if folded else table
    yield from (_neighbours(matrices[t]) for t, pairs in terms.items() if len(pairs) > _MOST_PAIRS)


def observed_pairs(fit: Result, trait: str) -> pd.DataFrame:
    """The correlation of the entries' means, for each pair of trials that share enough of them."""
    table = fit.table("records", trait)
    if not {"entry", "environment"} <= set(table):
        return pd.DataFrame()
    table = table[~is_true(table["outlier"])]
    values = (table["observed"] - table["spatial"]).groupby([table["entry"], table["environment"]])
    means = values.mean()
    if means.index.levshape[0] * means.index.levshape[1] ** 2 > _MOST_WORK:
        return pd.DataFrame()
    means = means.unstack()
    first, second = np.triu_indices(means.shape[1], 1)
    grown = means.notna().to_numpy(float)
    columns = {
        "first": means.columns[first],
        "second": means.columns[second],
        "correlation": means.corr(min_periods=_FEWEST_SHARED).to_numpy()[first, second],
        "shared entries": (grown.T @ grown)[first, second],
    }
    return pd.DataFrame(columns).dropna()


def _observed(pairs: pd.DataFrame, drawn: bool) -> Iterator[Block]:
    yield blocks.paragraph(
        "The model does not estimate a correlation for each pair of environments, so these are of "
        "the records: the entries' means in each, without the field's trend or outliers. Noise "
        "makes them lower than the genetic correlations, which a term with covariance: fa2 gives."
    )
    values = matrix(pairs)
    yield from blocks.figures(
        [series_figures.correlations(values, "observed")] if drawn and len(pairs) > 1 else [],
        f"{_READING} Grey pairs share fewer than {_FEWEST_SHARED} entries.",
    )
    if len(pairs) > _MOST_PAIRS:
        yield _neighbours(values)
    else:
        table = blocks.table(pairs.round(2), "A correlation from few entries is rough.")
        yield blocks.fold("Each pair", [table]) if drawn and len(pairs) > 15 else table


def _range(pairs: pd.DataFrame) -> str:
    values = pairs["correlation"]
    return " to ".join(dict.fromkeys([number(values.min()), number(values.max())]))


def _genetic_range(fit: Result) -> str:
    pairs = _pairs(fit)
    genetic = pairs["term"].isin(fit.summary["genetic_terms"])
    return _range(pairs[genetic] if genetic.any() else pairs)


def _with_pairs(fits: list[Result], of_environments: bool) -> list[Result]:
    return [
        fit
        for fit in fits
        if fit.has("covariance") and len(_pairs(fit))
        if (len(fit.traits) == 1 and "effect" not in fit.headings("blup")) == of_environments
    ]


def among_environments(fits: list[Result], chosen: list[tuple[Result, str]]) -> Iterator[Block]:
    """As a model estimates them, and for a trait that has no such model, as the records show."""
    fits = _with_pairs(fits, of_environments=True)
    gists = [f"{_genetic_range(fit)} for {fit.traits[0]}" for fit in fits]
    parts = [(fit.title, _estimated(fit, at < _MOST_MAPS)) for at, fit in enumerate(fits)]
    for fit, trait in chosen:
        if not any(trait in each.traits for each in fits) and len(
            pairs := observed_pairs(fit, trait)
        ):
            gists.append(f"{_range(pairs)} among the records of {trait}")
            parts.append((f"{trait}, as observed", _observed(pairs, len(parts) < _MOST_MAPS)))
    if parts:
        yield blocks.gist(gists[0])
        yield from blocks.parts(parts)


def among_traits(fits: list[Result]) -> Iterator[Block]:
    """Or between an intercept and its slopes."""
    if fits := _with_pairs(fits, of_environments=False):
        yield blocks.gist(f"{_genetic_range(fits[0])} in the model {fits[0].name}")
        yield from blocks.parts(
            (f.title, _estimated(f, at < _MOST_MAPS)) for at, f in enumerate(fits)
        )
