"""The first screen: the best candidates, how far to trust them, and what needs attention."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from gpred.report.answer import Answer
from gpred.report.attention import Note, attention, of_fit
from gpred.report.blocks import number
from gpred.report.rankings import Ranking, ranking
from gpred.report.results import Result, Results
from gpred.report.trust import Gauge, gauges, reliabilities

_ROWS = 16  # In all the lists of a decision, which then fit one screen.


@dataclass(frozen=True)
class Decision:
    title: str
    model: str
    rankings: list[Ranking]
    gauges: list[Gauge]
    attention: list[Note]

    @property
    def shortlists(self) -> list["Shortlist"]:
        most = _ROWS // max(len(self.rankings), 1)
        return [Shortlist(each, self.rankings, most) for each in self.rankings]

    @property
    def lead(self) -> str:
        """A prediction is shrunk for its error, so the best's mean is what to expect of them."""
        if not self.rankings:
            return "This model has no genetic term, so it ranks no candidates."
        first = self.rankings[0]
        end = "lowest" if first.lowest_first else "highest"
        whole = f"{first.count:,} {first.kind}"
        if first.environment:
            return f"The {end} of {whole} in each of {first.environments:,} environments."
        values = first.ordered[first.value]
        if values.max() == values.min():
            return f"The model cannot tell the {whole} apart, so their order means nothing."
        lead = f"{first.best(1)['name'].iloc[0]} is the {end} of {whole}."
        if (chosen := min(_ROWS // len(self.rankings), first.count // 2)) < 2:
            return lead
        gain = number(abs(values[:chosen].mean() - values.mean()), first.decimals)
        side = "below" if first.lowest_first else "above"
        verb = "average" if first.value == "estimate" else "should average"
        return f"{lead} The best {chosen} {verb} {gain} {side} the mean."


class Shortlist:
    """The head of a ranking, with each interval placed in percent of an axis.

    The lists of a decision share that axis and the width of their names, so that they line up.
    """

    def __init__(self, whole: Ranking, together: list[Ranking], most: int) -> None:
        best, self.cells = whole.best(most), whole.cells(most)
        self.title = whole.purpose
        self.labels = 1 + bool(whole.environment)  # Columns of text, after the rank.
        values, margin = best["value"].to_numpy(), best["margin"].fillna(0).to_numpy()
        mean = whole.table[whole.value].mean()
        every = pd.concat(each.best(most) for each in together).fillna({"margin": 0})
        self.width = max(map(len, [*every["name"], self.cells.columns[1]]))
        low = min(mean, (every["value"] - every["margin"]).min())
        high = max(mean, (every["value"] + every["margin"]).max())
        pad = 0.05 * (high - low) or 1.0
        low, high = low - pad, high + pad

        def place(value: np.ndarray | float) -> np.ndarray:
            return np.round(100 * (value - low) / (high - low), 1)

        ticks = [
            t for t in MaxNLocator(4, steps=[1, 2, 5]).tick_values(low, high) if low < t < high
        ]
        self.ticks = [(place(tick), f"{round(tick, 14) + 0.0:,.6g}") for tick in ticks]
        self.mean, self.intervals = place(mean), bool(margin.any())
        self.unrecorded = bool((best["records"] == 0).any())
        marks = place(values - margin), place(values), place(values + margin)
        self.rows = list(zip(self.cells.to_numpy(), *marks, best["records"] == 0, strict=True))
        self.more = max(whole.environments - most, 0)  # Environments for which there is no room.


def decisions(results: Results, answers: list[Answer]) -> list[Decision]:
    made = [
        Decision(a.trait, a.fit.name, a.rankings, gauges(results, a), attention(results, a))
        for a in answers
    ]
    indexed = [fit for fit in results.fits if fit.has("index")]
    return made + [_of_index(fit, several=len(indexed) > 1) for fit in indexed]


def _of_index(fit: Result, several: bool) -> Decision:
    values = ranking(fit, "index", None, fit, lowest=False)
    texts = dict.fromkeys(text for trait in fit.traits for text in of_fit(fit, trait))
    return Decision(
        "Selection index" + f" of {fit.name}" * several,
        fit.name,
        [values],
        [*reliabilities(values), Gauge("Model", fit.name, f"of {', '.join(fit.traits)}")],
        [Note(text, "variances") for text in texts],
    )
