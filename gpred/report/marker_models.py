"""The section on Bayesian marker models: where the variance lies, and whether they gain."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpred.report import blocks
from gpred.report.blocks import Block, interval
from gpred.report.figures import COLOURS
from gpred.report.images import Image, drawn, new_axes, short
from gpred.report.results import Result, Results

_LISTED, _MOST_DRAWN, _MOST_TICKS = 10, 12, 30


def _priors(fit: Result) -> dict[str, str]:
    return {each["term"]: each["prior"] for each in fit.summary["details"].get("marker_priors", ())}


def _along_genome(windows: pd.DataFrame, term: str) -> Image:
    axes, places = new_axes(f"Variance of {short(term, 30)} by window", 7.4, 2.8), {}
    for at, (name, own) in enumerate(windows.groupby("chromosome", sort=False).indices.items()):
        axes.vlines(own, 0, 100 * windows["share"].to_numpy()[own], color=COLOURS[at % 2])
        places[own.mean()] = short(str(name), 6)
    ticks = list(places.items())[:: len(places) // _MOST_TICKS + 1]
    axes.set_xticks([place for place, _ in ticks], [name for _, name in ticks], fontsize=8)
    label = "chromosome" if any(places.values()) else "windows in the order of the file"
    axes.set(xlabel=label, ylabel="% of the variance", ylim=(0, None))
    return drawn(axes)


def _of_fit(fit: Result, plotted: bool) -> Iterator[Block]:
    table = fit.table("windows").fillna({"chromosome": ""})
    for term, prior in _priors(fit).items():
        windows = table[table["term"] == term].reset_index(drop=True)
        yield from blocks.figures(
            [_along_genome(windows, term)] if plotted else [],
            f"Each line is a window's share of the variance, under the prior {prior}.",
        )
        top = windows.nlargest(_LISTED, "share")
        shares = (100 * top[["share", "lower", "upper"]]).rename(columns={"share": "estimate"})
        shown = top[["chromosome", "first", "last"]].assign(
            **{
                "% of the variance": [interval(row, 1) for row in shares.to_dict("records")],
                "chance of over 1%": top["probability"],
            }
        )
        yield blocks.table(
            shown.rename(columns={"first": "from marker", "last": "to marker"}),
            f"The largest windows of {term}, with 95% intervals. All are in windows.tsv, and each "
            "marker's effect is in marker_effects.tsv.",
        )


def _gains(results: Results, names: set[str]) -> pd.DataFrame:
    """Each marker model against each normal model that shared its folds."""
    rows = []
    for compared in results.comparisons:
        for row in compared.table("comparison").query("metric == 'r'").to_dict("records"):
            if (row["model"] in names) == (row["other"] in names):
                continue
            sign = 1 if row["model"] in names else -1
            model, other = (row["model"], row["other"])[::sign]
            lower, upper = sign * np.array([row["lower"], row["upper"]])[::sign]
            gain = {"estimate": sign * row["difference"], "lower": lower, "upper": upper}
            verdict = "gains" if lower > 0 else "loses" if upper < 0 else "no clear difference"
            rows.append(
                {"trait": row["trait"], "scheme": compared.folder.name, "model": model}
                | {"compared with": other, "gain in predictive ability": interval(gain, 3)}
                | {"verdict": verdict}
            )
    return pd.DataFrame(rows)


def marker_models(results: Results) -> Iterator[Block]:
    if not (fits := [fit for fit in results.fits if fit.has("windows")]):
        return
    gains = _gains(results, {fit.name for fit in fits})
    if gains.empty:
        yield blocks.gist("Not compared with a model that has no prior on its markers")
        yield blocks.paragraph(
            "To see whether these priors predict better than GBLUP, add the same model without "
            "the prior, and cross-validate both."
        )
    else:
        won = int((gains["verdict"] == "gains").sum())
        of = blocks.counted(len(gains), "comparison")
        yield blocks.gist(f"A clear gain in {won} of {of}" if won else f"No clear gain in {of}")
        yield blocks.table(
            gains,
            "On the same folds, with 95% intervals. Without a clear gain the simpler model serves "
            "as well, and is quicker.",
        )
    yield from blocks.parts(
        (fit.title, _of_fit(fit, at < _MOST_DRAWN)) for at, fit in enumerate(fits)
    )
