"""The sections that a breeder selects from: ranked candidates, and the map of crosses."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.answer import Answer
from gpred.report.blocks import Block
from gpred.report.rankings import Ranking, Z, entry_term, has_values, ranking
from gpred.report.results import Result, Results, is_true

_CELLS = 300_000  # In all candidate tables together, which keeps the page small for any study.
_PARENTS = 40
_HIDDEN = [
    "pev",
    "pev_mc_error",
    "tested",
    "converged",
    "genetic_value_pev_mc_error",
    "approximate",
]
_NAMES = {"gebv": "GEBV", "sca": "SCA", "genetic_value": "genetic value"}
_NAMES |= {"genetic_value_pev": "its ± 95%", "genetic_value_reliability": "its reliability"}


def _ends(values: Ranking, most: int) -> pd.DataFrame:
    """The best by each value, and some of the worst, which a breeder discards."""
    table, rank = values.ordered, values.rank
    if len(table) > most:
        ranks = [rank]
        if "genetic_value" in table:
            ranks.append(replace(values, value="genetic_value").rank[table.index])
        each = max(most // values.environments, 4)
        size = rank.groupby((rank == 1).cumsum()).transform("size")
        best = pd.concat(ranks, axis=1).min(axis=1) <= 0.75 * each / len(ranks)
        table = table[best | (rank > size - 0.25 * each)]
    shown = table.drop(columns=_HIDDEN, errors="ignore")
    shown.insert(list(shown).index(values.value) + 1, "± 95%", values.margin)
    if "genetic_value_pev" in shown:
        shown["genetic_value_pev"] = Z * shown["genetic_value_pev"].clip(lower=0) ** 0.5
    for name in list(shown)[len(values.labels + values.environment) :]:
        shown[name] = shown[name].round(2 if name.endswith("reliability") else values.decimals)
    shown = shown.dropna(axis=1, how="all")
    shown = shown.rename(columns=lambda name: _NAMES.get(name, name.replace("gca_", "GCA ", 1)))
    shown.insert(0, "#", rank, allow_duplicates=True)
    return shown


def _list(results: Results, result: Result, name: str, values: Ranking, cells: int) -> list[Block]:
    whole = values.table
    shown = _ends(values, min(blocks.MOST_ROWS, cells // whole.shape[1]))
    part = f"The {len(shown):,} best and worst of {len(whole):,}; a search covers only these. "
    caption = part * (len(shown) < len(whole))
    caption += "Each environment is ranked on its own. " * bool(values.environment)
    caption += "Reliabilities and margins are approximate. " * ("approximate" in whole)
    caption += f"The whole table is {results.place(result, name)}."
    warnings = result.summary["warnings"] if result in results.predictions else []
    return [*blocks.cautions(warnings), blocks.table(shown, caption, searchable=True)]


def candidates(results: Results, answers: list[Answer]) -> Iterator[Block]:
    lists: list[tuple[str, Result, str, Ranking]] = []
    for each in answers:
        fit, name = each.fit, "crosses" if each.fit.has("crosses") else "gebv"
        if each.rankings and not entry_term(fit):
            values = ranking(fit, name, each.trait, fit, each.lowest_first)
            lists.append((f"{each.trait}, by the model {fit.name}", fit, name, values))
    for fit in [fit for fit in results.fits if fit.has("index")]:
        values = ranking(fit, "index", None, fit, lowest=False)
        lists.append((f"Selection index, by the model {fit.name}", fit, "index", values))
    for new in filter(has_values, results.predictions):
        model = (new.summary["model"], new.traits)
        fit = next((fit for fit in results.fits if (fit.name, fit.traits) == model), new)
        for trait in new.traits:
            values = ranking(new, "gebv", trait, fit, trait in results.lower_is_better)
            lists.append((f"{trait}, for the new genotypes of {new.name}", new, "gebv", values))
    if not (lists := [each for each in lists if len(each[-1].table)]):
        return
    yield blocks.gist("The whole list, to sort and search")
    whole = any("genetic_value" in values.table for *_, values in lists)
    yield blocks.paragraph(
        "A GEBV is the predicted breeding value, as a difference from the mean in the trait's own "
        "units. "
        + "For a trait in classes, the unit is the residual standard deviation of its liability. "
        * any(each.fit.summary.get("family") == "threshold" for each in answers)
        + "The genetic value adds the merit that the markers or the pedigree miss. " * whole
        + "Reliability runs from 0, a guess, to 1, certain. A candidate with no records is "
        "predicted from its relatives alone."
    )
    yield from blocks.parts(
        (title, _list(results, result, name, values, _CELLS // len(lists)))
        for title, result, name, values in lists
    )


def crosses(answers: list[Answer]) -> Iterator[Block]:
    images = []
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
        order = [names[:_PARENTS] for names in order]
        table = table[table[parents[0]].isin(order[0]) & table[parents[1]].isin(order[1])]
        values, tested = (
            table.pivot_table(column, *parents, aggfunc=how)
            .reindex(index=order[0], columns=order[1])
            .astype(float)
            for column, how in (("gebv", "mean"), ("tested", "max"))
        )
        images.append(figures.crosses(values, tested, each.trait, each.lowest_first))
    if images:
        yield blocks.gist("Which parents combine well, and good crosses not yet tried")
    yield from blocks.figures(
        images,
        f"Each square is a cross, with up to {_PARENTS} of the best parents on each side and the "
        "best at the top left. A dot marks a cross that was grown, so a dark blue square without "
        "one is a good cross that has not been tried.",
    )
