"""The section on factor-analytic terms: who is good and stable, and what the factors explain."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, series_figures
from gpred.report.blocks import Block, counted
from gpred.report.results import Result, Results

_MOST_DRAWN = 6
_CELLS = 100_000  # In all tables of performance together.
_NAMES = {"overall_se": "its error", "stability_se": "its error", "level": "candidate"}


def _factors(loadings: pd.DataFrame) -> list[str]:
    """Terms of a lower order leave the later columns empty."""
    return [name for name in loadings.filter(regex=r"^fa\d+$") if loadings[name].notna().any()]


def _explained(loadings: pd.DataFrame) -> str:
    factors = _factors(loadings)
    common = (loadings[factors] ** 2).to_numpy().sum()
    share = common / ((common + loadings["specific"].sum()) or 1)
    verb = "explains" if len(factors) == 1 else "explain"
    whole = f"the variance of the term {loadings['term'].iloc[0]}"
    return f"{counted(len(factors), 'factor')} {verb} {share:.0%} of {whole}"


def _order(fit: Result) -> Iterator[Block]:
    details = fit.summary.get("details") or {}
    if criteria := details.get("aic_by_order"):
        aic = pd.Series(criteria, dtype=float)
        columns = {"order": aic.index, "AIC above the best": (aic - aic.min()).round(1)}
        columns["note"] = ["chosen" * (name == details["covariance"]) for name in aic.index]
        yield blocks.table(
            pd.DataFrame(columns),
            "The number of factors was chosen by AIC, which weighs the fit against the number of "
            "parameters. Factors were added until it no longer fell.",
        )


def _performance(
    results: Results, fit: Result, term: str, drawn: bool, cells: int
) -> Iterator[Block]:
    table = fit.table("performance")
    lowest = all(trait in results.lower_is_better for trait in fit.traits)
    table = table[table["term"] == term].drop(columns=["term", "converged"], errors="ignore")
    table = table.dropna(axis=1, how="all").sort_values("overall", ascending=lowest)
    if not len(table):
        return
    partial = (
        f" Both are of the term {term} alone, and leave out what the model's other terms add."
    ) * (fit.summary["genetic_terms"] != [term])
    if not table["stability"].any():
        table = table.drop(columns=["stability", "stability_se"], errors="ignore")
        yield blocks.paragraph(
            "With one factor, the candidates keep their order from one environment to another, "
            "apart from what is specific to each. It takes a second to measure stability."
        )
    elif drawn:
        yield from blocks.figures(
            [series_figures.stability(table, term, lowest)],
            "Each dot is a candidate, and the best overall are named. Stability is how far a "
            "candidate strays from its overall performance between environments, so those at the "
            f"lower right are both good and dependable.{partial}",
        )
    table = table.drop(columns=table.filter(regex=r"^fa\d+$").columns)
    shown = table[: cells // table.shape[1]]
    yield blocks.table(
        shown.rename(columns=_NAMES),
        f"The best {len(shown):,} of {len(table):,}. "
        * (len(shown) < len(table))
        + "Overall performance is a candidate's mean over the environments by the first factor. "
        f"The whole table, with the scores, is {results.place(fit, 'performance')}.",
        searchable=True,
    )


def _of_fit(results: Results, fit: Result, drawn: bool, cells: int) -> Iterator[Block]:
    effect = "trait" if len(fit.traits) > 1 else "environment"
    for term, loadings in fit.table("loadings").groupby("term", sort=False):
        # Traits have units of their own, so that a mean over them would be of nothing.
        if fit.has("performance") and effect == "environment":
            yield from _performance(results, fit, str(term), drawn, cells)
        table = loadings.set_index("effect")[[*_factors(loadings), "specific", "explained"]]
        yield from blocks.figures(
            [
                series_figures.loadings(table, f"{term}: loadings"),
                series_figures.explained(table, effect),
            ]
            if drawn
            else [],
            f"{_explained(loadings)}. A loading says how strongly each {effect} responds to a "
            "factor. Where the factors explain little, the candidates rank in a way of their own.",
        )
        table = table.assign(explained=(100 * table["explained"]).round())
        table = table.rename(columns={"specific": "specific variance", "explained": "% explained"})
        caption = f"The rotated loadings, from {results.place(fit, 'loadings')}."
        listed = blocks.table(table.rename_axis(effect).reset_index(), caption)
        yield blocks.fold("The loadings", [listed]) if drawn and len(table) > 10 else listed
    yield from _order(fit)


def factors(results: Results, fits: list[Result]) -> Iterator[Block]:
    if not (fits := [fit for fit in fits if fit.has("loadings")]):
        return
    first = fits[0].table("loadings")
    yield blocks.gist(_explained(first[first["term"] == first["term"].iloc[0]]))
    yield from blocks.parts(
        (fit.title, _of_fit(results, fit, at < _MOST_DRAWN, _CELLS // len(fits)))
        for at, fit in enumerate(fits)
    )
