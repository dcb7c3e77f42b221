"""The section on correlations, among environments or among traits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import squareform

from gpred.report import blocks, series_figures
from gpred.report.attention import singular_terms
from gpred.report.blocks import Block, number
from gpred.report.results import Result

_MOST_PAIRS = 300  # Beyond that, the table has a row for each environment.
_MOST_MAPS = 8


def _pairs(fit: Result) -> pd.DataFrame:
    table = fit.table("covariance")
    return table[(table["first"] != table["second"]) & (table["covariance"] != 0)]


def matrix(pairs: pd.DataFrame) -> pd.DataFrame:
    """With those that are alike side by side, so that groups show as blocks."""
    names = pd.Index(pd.unique(pairs[["first", "second"]].to_numpy().ravel()))
    first, second = names.get_indexer(pairs["first"]), names.get_indexer(pairs["second"])
    values = np.eye(len(names))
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
        "the others. Every pair is in covariance.tsv beside the fit.",
    )


def _pair_table(fit: Result, pairs: pd.DataFrame) -> Block:
    genetic = pairs["term"].isin(fit.summary["genetic_terms"])
    table = pairs[["term", "first", "second", "correlation", "correlation_se"]].assign(
        kind=genetic.map({True: "in the GEBV", False: "not in the GEBV"}),
        note=pairs["correlation_se"].isna().map({True: "at its boundary, or fixed", False: ""}),
    )
    return blocks.table(
        table.round(2).rename(columns={"correlation_se": "standard error"}),
        "Between traits, a positive genetic correlation means that selecting for more of one "
        "brings more of the other. Between environments, a low one means that the best lines "
        "differ from place to place."
        + " A matrix is at its boundary as a whole, when one trait or environment cannot "
        "be told from a combination of the others; then even a modest correlation has no "
        "standard error. Fitting fewer together may give one." * bool(singular_terms(fit)),
    )


def _of_fit(fit: Result, drawn: bool) -> Iterator[Block]:
    terms = dict(list(_pairs(fit).groupby("term", sort=False)))
    matrices = {term: matrix(pairs) for term, pairs in terms.items() if len(pairs) > 1}
    yield from blocks.figures(
        [series_figures.correlations(own, str(term)) for term, own in matrices.items() if drawn],
        "Those that are alike lie side by side. Dark blue blocks rank the candidates alike, white "
        "is no relation, and red reverses the ranking.",
    )
    if few := [pairs for pairs in terms.values() if len(pairs) <= _MOST_PAIRS]:
        yield _pair_table(fit, pd.concat(few))
    yield from (_neighbours(matrices[t]) for t, pairs in terms.items() if len(pairs) > _MOST_PAIRS)


def correlations(fits: list[Result], among_traits: bool) -> Iterator[Block]:
    fits = [fit for fit in fits if fit.has("covariance") and len(_pairs(fit))]
    if not (fits := [fit for fit in fits if (len(fit.traits) > 1) == among_traits]):
        return
    pairs = _pairs(fits[0])
    genetic = pairs["term"].isin(fits[0].summary["genetic_terms"])
    values = pairs["correlation"][genetic] if genetic.any() else pairs["correlation"]
    ends = dict.fromkeys([number(values.min()), number(values.max())])
    yield blocks.gist(f"{' to '.join(ends)} for {fits[0].title}")
    yield from blocks.parts((f.title, _of_fit(f, at < _MOST_MAPS)) for at, f in enumerate(fits))
