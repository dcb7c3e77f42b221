"""The sections that a breeder selects from: ranked candidates, and the map of crosses."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.answer import Answer, ranking, rankings_apart
from gpred.report.blocks import Block
from gpred.report.results import Result, Results, is_true

_CELLS = (
    120_000  # In all candidate tables together, which keeps the page small at any size of study.
)
_PARENTS = 40


def _ends(table: pd.DataFrame, most: int, lowest_first: bool) -> pd.DataFrame:
    """The best, and some of the worst, which a breeder discards."""
    ranked = ranking(table, len(table) ** 2, lowest_first)
    if len(ranked) <= most:
        return ranked
    rank = ranked.iloc[:, 0]
    group = (rank == 1).cumsum()
    each = max(most // group.iloc[-1], 4)
    return ranked[
        (rank <= 0.75 * each) | (rank > rank.groupby(group).transform("size") - 0.25 * each)
    ]


def candidates(results: Results, answers: list[Answer]) -> Iterator[Block]:
    tables: list[tuple[str, Result, str, str | None]] = [
        (
            f"{each.trait}, by the model {each.fit.name}",
            each.fit,
            "crosses" if each.fit.has("crosses") else "gebv",
            each.trait,
        )
        for each in answers
    ]
    tables += [
        (f"Selection index, by the model {fit.name}", fit, "index", None)
        for fit in results.fits
        if fit.has("index")
    ]
    tables += [
        (f"{trait}, for the new genotypes of {each.name}", each, "gebv", trait)
        for each in results.predictions
        for trait in each.traits
    ]
    if tables:
        yield blocks.paragraph(
            "A GEBV is the predicted genetic value, as a difference from the mean in the trait's "
            "own units. Reliability runs from 0, a guess, to 1, certain. A candidate with no "
            "records is predicted from its relatives alone. Click a heading to sort."
        )
    for title, result, name, trait in tables:
        table = result.table(name, trait)
        shown = _ends(
            table,
            min(2000, _CELLS // (len(tables) * table.shape[1])),
            trait in results.lower_is_better,
        )
        part = (
            f"The {len(shown):,} best and worst of {len(table):,}; a search covers only these. "
            * (len(shown) < len(table))
        )
        if name == "gebv" and rankings_apart(table["gebv"]).any():
            part += "Each environment is ranked on its own. "
        yield blocks.heading(title)
        yield from blocks.cautions(
            result.summary["warnings"] if result in results.predictions else []
        )
        yield blocks.table(
            shown, f"{part}The whole table is {results.place(result, name)}.", searchable=True
        )


def crosses(answers: list[Answer]) -> Iterator[Block]:
    for each in [each for each in answers if each.fit.has("crosses")][:8]:
        table = each.fit.table("crosses", each.trait)
        parents = [name.removeprefix("gca_") for name in table if name.startswith("gca_")]
        table = table.assign(tested=is_true(table["tested"]))
        if (
            set(table[parents[0]]) & set(table[parents[1]])
            and len(table) < 0.6 * table[parents].nunique().prod()
        ):
            table = pd.concat(
                [table, table.rename(columns=dict(zip(parents, parents[::-1], strict=True)))]
            )
        order = [
            table.groupby(name)["gebv"].mean().sort_values(ascending=each.lowest_first).index
            for name in parents
        ]
        cut = max(map(len, order)) > _PARENTS
        order = [names[:_PARENTS] for names in order]
        table = table[table[parents[0]].isin(order[0]) & table[parents[1]].isin(order[1])]
        values, tested = (
            table.pivot_table(column, *parents, aggfunc=how)
            .reindex(index=order[0], columns=order[1])
            .astype(float)
            for column, how in (("gebv", "mean"), ("tested", "max"))
        )
        yield from blocks.figures(
            [figures.heat_map(values, tested, each.trait, each.lowest_first)],
            f"Each square is a cross of {f'the {_PARENTS} best' if cut else 'the'} parents on each "
            "side, best at the top left. A dot marks a cross that was grown, so a dark blue square "
            "without one is a good cross that has not been tried.",
        )
