"""The section on the genetic trend, and on inbreeding, by year of birth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from gpred.report import blocks
from gpred.report.blocks import Block, significant
from gpred.report.figures import COLOURS
from gpred.report.images import Image, drawn, new_axes, short
from gpred.report.results import Result, Results

_MOST_TRAITS = 12


def _drawn(table: pd.DataFrame, column: str, title: str, label: str) -> Image:
    """A dot's area goes with its number of animals."""
    axes, keys = new_axes(title), list(table)[: list(table).index("birth_year")]
    groups = table.groupby(keys) if keys else [((), table)]
    for colour, (key, own) in zip(COLOURS, groups, strict=False):
        axes.plot(own["birth_year"], own[column], color=colour, label=" " + short(" ".join(key)))
        sizes = 6 + 40 * own["animals"] / table["animals"].max()
        axes.scatter(own["birth_year"], own[column], sizes, colour, linewidths=0)
    if keys:
        axes.legend(frameon=False)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.set(xlabel="year of birth", ylabel=label)
    return drawn(axes)


def _of_trait(results: Results, fit: Result, trait: str) -> Iterator[Block]:
    whole = fit.table("trend", trait)
    table = whole.dropna(subset="birth_year")
    table = table.assign(inbreeding=100 * table["inbreeding"])
    if table["birth_year"].nunique() > 1:
        gain, rise = (
            significant(
                np.polyfit(table["birth_year"], table[name], 1, w=table["animals"] ** 0.5)[0], 2
            )
            for name in ("gebv", "inbreeding")
        )
        yield blocks.paragraph(
            f"Over all these years, by the model {fit.name}, the mean GEBV changed by {gain} a "
            f"year, and inbreeding by {rise} percentage points a year."
        )
    undated = whole["birth_year"].isna().any()
    images = [
        _drawn(table, "gebv", f"Genetic trend in {trait}", "mean GEBV"),
        _drawn(
            table.drop_duplicates("birth_year").loc[:, "birth_year":],
            "inbreeding",
            "Inbreeding",
            "mean inbreeding (%)",
        ),
    ]
    yield from blocks.figures(
        images,
        "Larger dots stand for more animals. Years without records are known only through "
        "relatives, and inbreeding looks low where the pedigree is shallow. "
        + "Animals of unknown age are left out. " * bool(undated)
        + f"The figures are in {results.place(fit, 'trend')}.",
    )


def trends(results: Results, fits: list[tuple[Result, str]]) -> Iterator[Block]:
    if fits:
        yield blocks.gist("Genetic progress and inbreeding, by year of birth")
        yield from blocks.parts((t, _of_trait(results, fit, t)) for fit, t in fits[:_MOST_TRAITS])
