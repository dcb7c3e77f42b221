"""The section on association scans: Manhattan and QQ plots, and the strongest markers."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import betaincinv

from gpred.report import blocks
from gpred.report.blocks import Block, counted, number
from gpred.report.figures import COLOURS, GREY
from gpred.report.images import Image, drawn, new_axes, short
from gpred.report.results import Result, Results

_RED, _PALE = "#c0392b", "#9cc3d1"
_MOST_DRAWN, _FEWEST_LISTED, _MOST_LISTED, _MOST_TICKS = 12, 10, 100, 28
_HEIGHT = "−log₁₀ p"
_USUAL = (0.85, 1.1)  # Of the inflation factor.


def _dots(axes: Axes, x: np.ndarray, y: np.ndarray, colour: str, size: float) -> None:
    """Of dots that would cover each other only one is drawn, so a million take no longer."""
    if len(x):
        cells = [np.rint(1500 * (v - v.min()) / (np.ptp(v) or 1)) for v in (x, y)]
        first = np.unique(cells[0] * 2000 + cells[1], return_index=True)[1]
        axes.plot(x[first], y[first], "o", color=colour, ms=size, mew=0)


def _natural(name: str) -> list[tuple[int, int, str]]:
    """chr2 comes before chr10, and numbers before X."""
    words = re.findall(r"\d{1,18}|\D+", name) or ["~"]
    return [(0, int(word), "") if word.isdecimal() else (1, 0, word) for word in words]


def _places(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """Each marker's place and its chromosome's number, and the middle of each chromosome."""
    rows = table.groupby(table["chromosome"].fillna("").to_numpy()).indices
    positions = pd.to_numeric(table["position"]).to_numpy(float)
    if not any(np.ptp(positions[own]) for own in rows.values()):
        positions = np.empty(len(table))
        for own in rows.values():
            positions[own] = np.arange(len(own))
    spans = {str(name): np.ptp(positions[own]) for name, own in rows.items()}
    usual = sum(spans.values()) / len(spans) or 1.0
    x, order, middles, start = np.empty(len(table)), np.empty(len(table), int), {}, 0.0
    for at, name in enumerate(sorted(spans, key=_natural)):
        own, span = rows[name], spans[name] or usual / 2
        # Markers of unknown position are spread out, in their order.
        along = (
            positions[own] - positions[own].min() if spans[name] else np.linspace(0, span, len(own))
        )
        x[own], order[own], middles[name] = start + along, at, start + span / 2
        start += span + 0.08 * usual
    return x, order, middles


def _manhattan(table: pd.DataFrame, heights: np.ndarray, line: float) -> Image:
    axes, (x, order, middles) = new_axes("Manhattan plot", 7.4, 3.1), _places(table)
    size = 3.5 if len(x) < 3000 else 2.4
    for parity, colour in enumerate((COLOURS[0], _PALE)):
        own = (order % 2 == parity) & (heights <= line)
        _dots(axes, x[own], heights[own], colour, size)
    _dots(axes, x[heights > line], heights[heights > line], _RED, 4)
    axes.axhline(line, color=_RED, linewidth=0.8, linestyle="--")
    ticks: dict[float, str] = {}
    for name, middle in middles.items():
        label = short(re.sub("(?i)^chr(?=.)", "", name), 6)
        if not ticks or middle - max(ticks) > np.ptp(x) / _MOST_TICKS * max(len(label), 1.6) / 2.6:
            ticks[middle] = label
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=8)
    axes.tick_params(axis="x", length=0)
    axes.margins(x=0.01)
    label = "chromosome" if any(middles) else "markers in the order of the file"
    axes.set(xlabel=label, ylabel=_HEIGHT, ylim=(0, 1.06 * max(heights.max(), line)))
    return drawn(axes)


def _quantiles(heights: np.ndarray, inflation: float) -> Image:
    axes, m = new_axes(f"QQ plot, λ = {number(inflation)}", 3.3, 3.1), len(heights)
    expected = -np.log10((np.arange(m) + 0.5) / m)
    ranks = np.unique(np.geomspace(1, m, 200).round()).astype(int)
    band = (-np.log10(betaincinv(ranks, m + 1 - ranks, share)) for share in (0.025, 0.975))
    axes.fill_between(expected[ranks - 1], *band, color=GREY, alpha=0.25, linewidth=0)
    axes.plot([0, expected[0]], [0, expected[0]], color="black", linewidth=0.8)
    _dots(axes, expected, np.sort(heights)[::-1], COLOURS[0], 3)
    axes.set(xlabel=f"expected {_HEIGHT}", ylabel=f"observed {_HEIGHT}")
    axes.set(xlim=(0, None), ylim=(0, None))
    return drawn(axes)


def _method(scan: Result, trait: str) -> str:
    own, settings, level = (scan.summary[key] for key in ("traits", "scan", "level"))
    own, screen = own[trait], settings.get("screen")
    how = "kept in the ratios of the fit without the marker"
    if settings.get("exact"):
        how = "estimated again at each marker" + (f" with p below {screen:g}" if screen else "")
    rule = "as the config sets it"
    if level:
        rule = f"Bonferroni's for a {level:.0%} chance of any false finding"
    return (
        f"{counted(own['tested'], 'marker')} of {scan.summary['individuals']:,} individuals were "
        f"tested, with the variances {how}"
        + ", and with each chromosome left out of the kernels in turn"
        * bool(settings.get("leave_chromosome_out"))
        + ". "
        + f"Another {own['untested']:,} do not vary, are too rare, or are explained by the fixed "
        "effects. "
        * bool(own["untested"])
        + f"The threshold is p = {own['threshold']:.2g}, {rule}, and is passed by "
        f"{counted(own['significant'], 'marker')}. The inflation factor λ is "
        f"{number(own['inflation'])}; it is 1 if the middling marker is as chance would have it."
    )


def _cautions(scan: Result, trait: str) -> Iterator[str]:
    yield from scan.summary["warnings"]
    inflation = scan.summary["traits"][trait]["inflation"]
    if inflation is not None and inflation > _USUAL[1]:
        yield "The p-values are inflated, so the threshold may let false findings through. " + (
            "Many small genes do this when their chromosome is left out."
            if scan.summary["scan"].get("leave_chromosome_out")
            else "The model may lack an effect of family or population."
        )
    elif inflation is not None and inflation < _USUAL[0]:
        yield (
            "The p-values are deflated, so genes may be missed. A kernel absorbs part of its own "
            "markers' effects, which leave_chromosome_out prevents."
        )


def _of_trait(results: Results, scan: Result, trait: str, draw: bool) -> Iterator[Block]:
    own, table = scan.summary["traits"][trait], scan.table("association", trait).dropna(subset="p")
    yield blocks.paragraph(_method(scan, trait))
    yield from blocks.cautions(list(_cautions(scan, trait)))
    if not len(table):
        return
    if draw:
        heights = -np.log10(np.maximum(table["p"].to_numpy(), 1e-300))
        images = [_manhattan(table, heights, -np.log10(own["threshold"]))]
        yield from blocks.figures(
            [*images, _quantiles(heights, own["inflation"])],
            "Each dot is a marker, and the dashed line is the threshold. In the QQ plot, "
            "independent markers with no effect would mostly stay in the grey band.",
        )
    best = table.nsmallest(min(max(own["significant"], _FEWEST_LISTED), _MOST_LISTED), "p")
    known = [name for name in ("chromosome", "allele") if best[name].fillna("").any()]
    known[1:1] = ["position"] * bool((best["position"] != "0").any())
    passes = np.where(best["p"] < own["threshold"], "yes", "no")
    yield blocks.table(
        best[["marker", *known, "effect", "se"]].assign(
            **{_HEIGHT: -np.log10(np.maximum(best["p"], 1e-300)), "passes": passes}
        ),
        "The strongest markers. An effect is that of one copy of the allele, and is overstated "
        "for a marker that was picked as the best. Neighbours often mark one gene. All markers "
        f"are in {results.place(scan, 'association')}.",
    )


def association(results: Results) -> Iterator[Block]:
    scans = [(scan, trait) for scan in results.scans for trait in scan.traits]
    if not scans:
        return
    count = sum(scan.summary["traits"][trait]["significant"] for scan, trait in scans)
    found = counted(count, "marker passes", "markers pass") if count else "No marker passes"
    yield blocks.gist(f"{found} the threshold")
    yield from blocks.parts(
        (f"{trait}, by the model {scan.name}", _of_trait(results, scan, trait, at < _MOST_DRAWN))
        for at, (scan, trait) in enumerate(scans)
    )
