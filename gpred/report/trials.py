"""The sections on the trials: each one's quality, adjusted means, and tests of fixed effects."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, series_figures
from gpred.report.attention import WEAK_TRIAL
from gpred.report.blocks import Block, counted, number, significant
from gpred.report.results import Result, Results

_MOST_DRAWN = 6
_ROWS = 20_000  # Of means, and again of differences, in all fits together.
_NAMES = {"shared_entries": "also grown elsewhere", "linked_environments": "trials linked"}
_NAMES |= {"environment": "trial", "se": "standard error", "denominator_df": "denominator df"}
_NAMES |= {"level1": "level", "level2": "less"}


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    table = table.drop(columns="converged", errors="ignore")
    table = table.round({"df": 1, "denominator_df": 1, "heritability": 2})
    return table.rename(columns=_NAMES)


def _trials(results: Results, fit: Result, trait: str, drawn: bool) -> Iterator[Block]:
    table = fit.table("trials", trait)
    alone = (table["linked_environments"] == 0) & (len(table) > 1)
    weak = table["heritability"] < WEAK_TRIAL
    notes = [
        ", ".join(["low heritability"] * low + ["shares no entry"] * apart)
        for low, apart in zip(weak, alone, strict=True)
    ]
    if drawn and len(table) > 3 and table["heritability"].notna().any():
        yield from blocks.figures(
            [series_figures.trials(table, weak | alone)],
            "Each dot is a trial. The higher it lies, the better it tells the entries apart.",
        )
    yield blocks.table(
        _shown(table).assign(note=notes),
        "The error is the standard deviation of a plot's residual. Trials are linked by the "
        f"entries that they share. The table is {results.place(fit, 'trials')}.",
        searchable=len(table) > 5,
    )


def trials(results: Results, chosen: list[tuple[Result, str]]) -> Iterator[Block]:
    if not chosen:
        return
    first = chosen[0][0].table("trials", chosen[0][1])
    values = first["heritability"].dropna()
    ends = " to ".join(dict.fromkeys([number(values.min()), number(values.max())]))
    yield blocks.gist(counted(len(first), "trial") + f"; heritability {ends}" * bool(len(values)))
    yield from blocks.parts(
        (f"{trait}, by the model {fit.name}", _trials(results, fit, trait, at < _MOST_DRAWN))
        for at, (fit, trait) in enumerate(chosen)
    )


def _means(results: Results, fit: Result, rows: int) -> Iterator[Block]:
    if fit.has("anova") and len(fit.table("anova")):
        yield blocks.table(
            _shown(fit.table("anova")),
            "F tests of the fixed terms, with Satterthwaite's degrees of freedom. A small p means "
            "that a term's levels differ by more than chance.",
        )
    for name in filter(fit.has, ("means", "differences")):
        table = fit.table(name)
        whole = f"The whole table is {results.place(fit, name)}."
        cut = f"The first {rows:,} of {len(table):,} rows. " * (len(table) > rows)
        if name == "means":
            lowest = all(trait in results.lower_is_better for trait in fit.traits)
            order = table.groupby("term", sort=False).ngroup()
            table = table.assign(order=order).sort_values(
                ["order", "estimate"], ascending=[True, lowest]
            )
            shown = _shown(table.drop(columns="order")[:rows]).rename(
                columns={"estimate": "adjusted mean"}
            )
            words = (
                "An adjusted mean is what a level would give under the same conditions as the rest."
            )
            yield blocks.table(shown, f"{cut}{words} {whole}", searchable=True)
        elif len(table):
            shown = _shown(table.sort_values("p", kind="stable")[:rows])
            error = significant(table["se"].mean(), 3)
            words = (
                f"The clearest come first; their mean standard error is {error}. Among many pairs, "
                "some have a small p by chance."
            )
            shown = shown.rename(columns={"estimate": "difference"})
            listed = blocks.table(shown, f"{cut}{words} {whole}", searchable=True)
            yield blocks.fold("Differences between pairs", [listed])


def means(results: Results, fits: list[Result]) -> Iterator[Block]:
    fits = [fit for fit in fits if fit.has("means") or fit.has("anova")]
    fits.sort(key=lambda fit: not fit.has("means"))
    rows = min(_ROWS // max(len(fits), 1), 6000)
    if made := blocks.parts((fit.title, _means(results, fit, rows)) for fit in fits):
        listed = fits[0].has("means")
        yield blocks.gist("Each level under like conditions" if listed else "Which terms matter")
        yield from made
