"""The section on the crossing plan: gain against coancestry, the crosses and their parents."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks
from gpred.report.blocks import Block, counted, number, significant
from gpred.report.figures import COLOURS, GREY
from gpred.report.images import Image, drawn, new_axes
from gpred.report.results import Result, Results

_PROGENY = {"dh": "doubled haploids", "ril": "recombinant inbred lines", "outbred": "offspring"}
_AIMS = {"inbreeding": "the least inbreeding", "usefulness": "the best usefulness"}


def _gain(plan: Result, value: float) -> float:
    """Over the candidates' mean, in the direction that is wanted."""
    sign = -1 if plan.summary["lower_is_better"] else 1
    return sign * (value - plan.summary["candidates"]["gain"])


def _frontier(plan: Result) -> Image:
    axes, own = new_axes("Gain against coancestry", 6.2, 3.5), plan.summary
    curve = pd.concat([plan.table("frontier"), pd.DataFrame([own["optimum"]])])
    curve = curve.sort_values("coancestry")
    gains = [_gain(plan, value) for value in curve["gain"]]
    axes.plot(curve["coancestry"], gains, color=GREY, label="the most that can be gained")
    axes.axvline(own["limit"], color="black", linewidth=0.8, linestyle="--", label="the limit")
    top = f"truncation: the top {own['truncation']['parents']:,}, used equally"
    marks = [("plan", "o", COLOURS[0], "the plan"), ("truncation", "s", COLOURS[1], top)]
    for name, shape, colour, label in marks:
        point = own[name]["coancestry"], _gain(plan, own[name]["gain"])
        axes.plot(*point, shape, color=colour, ms=7, mec="white", label=label)
    axes.set(xlabel="coancestry of the parents", ylabel="gain over the candidates' mean")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.legend(loc="lower right", frameon=False)
    return drawn(axes)


def _account(plan: Result) -> str:
    own, settings = plan.summary, plan.summary["settings"]

    def outcome(name: str) -> str:
        gain = significant(_gain(plan, own[name]["gain"]), 3)
        return f"{gain} at a coancestry of {number(own[name]['coancestry'], 3)}"

    return (
        f"The plan has {counted(settings['crosses'], 'mating')} among {own['plan']['parents']:,} "
        f"of the {own['candidates']['parents']:,} candidates, paired for "
        f"{_AIMS[settings['pairing']]}. "
        f"It gains {outcome('plan')}, where the limit is {number(own['limit'], 3)}. Using as many "
        f"from the top of the list equally would gain {outcome('truncation')}."
        + " Gains are in the units of the index." * bool(settings["index"])
        + " Lower is better, so a gain is a fall." * own["lower_is_better"]
    )


def _of_plan(results: Results, plan: Result) -> Iterator[Block]:
    own, settings = plan.summary, plan.summary["settings"]
    yield blocks.paragraph(_account(plan))
    yield from blocks.cautions(own["warnings"])
    yield from blocks.figures(
        [_frontier(plan)],
        "Further right, more diversity is lost to later cycles. The plan lies a little off the "
        "curve because matings come in whole numbers.",
    )
    spread = (
        f" Usefulness is the mean of the best {100 * settings['selected']:g}% of a cross's "
        f"{_PROGENY[settings['progeny']]}, and sd is the standard deviation of their GEBVs."
    )
    yield blocks.table(
        plan.table("mating_plan"),
        "The crosses to make. Inbreeding is that of the offspring; from markers, it is negative "
        f"for parents less alike than average.{spread * settings['usefulness']} The table is in "
        f"{results.place(plan, 'mating_plan')}.",
    )
    shares = plan.table("contributions")
    parents = blocks.table(
        shares[shares["contribution"] > 0],
        "Each parent's optimum share of the next generation, and its matings in the plan. All "
        f"candidates are in {results.place(plan, 'contributions')}.",
    )
    yield blocks.fold("The parents and their contributions", [parents])
    if own["most_useful"]:
        caption = (
            f"These take no account of diversity. All are in {results.place(plan, 'usefulness')}."
        )
        best = blocks.table(pd.DataFrame(own["most_useful"]), caption)
        yield blocks.fold("The most useful crosses", [best])


def crossing(results: Results) -> Iterator[Block]:
    if results.plans:
        matings = counted(results.plans[0].summary["settings"]["crosses"], "mating")
        yield blocks.gist(f"{matings}, for the most gain at a limit on coancestry")
        yield from blocks.parts((plan.title, _of_plan(results, plan)) for plan in results.plans)
