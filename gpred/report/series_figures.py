"""The figures of a series of trials: their quality, their likeness, and who is stable in them."""

from itertools import cycle
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from gpred.report.figures import COLOURS, GREY, dots, stack
from gpred.report.images import Image, drawn, new_axes, short

_MOST_NAMES = 50  # Along an axis.


def _name_dots(axes: Axes, x: pd.Series, y: pd.Series, names: pd.Series) -> None:
    """Each name goes where it covers no other and stays in the picture, or is left out."""
    cast(Figure, axes.figure).draw_without_rendering()
    points = axes.transData.transform(np.column_stack([x, y]))
    taken, frame = [Bbox([point - 3, point + 3]) for point in points], axes.figure.bbox
    for point, name in zip(zip(x, y, strict=True), names, strict=True):
        for right, up in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            text = axes.annotate(
                short(name, 16),
                point,
                (3 * right, 2.5 * up),
                textcoords="offset points",
                horizontalalignment="left" if right > 0 else "right",
                verticalalignment="bottom" if up > 0 else "top",
                fontsize=7.5,
                in_layout=False,
            )
            box = text.get_window_extent()
            if box.x1 < frame.x1 and box.x0 > axes.bbox.x0 and not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()


def stability(table: pd.DataFrame, title: str, lowest_first: bool) -> Image:
    """``table`` has the best first. They lie close together, so their names stand at the side."""
    axes, best = new_axes(title, 8.4, 4.2), table[:12].sort_values("stability")
    named = pd.Series(table.index.isin(best.index), table.index)
    dots(axes, table["overall"], table["stability"], named)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle=":")
    axes.set(xlabel="overall performance", ylabel="stability (lower is steadier)")
    axes.xaxis.set_inverted(lowest_first)
    heights = np.linspace(0.04, 0.96, len(best))
    for row, height in zip(best.itertuples(), heights, strict=True):
        axes.annotate(
            short(row.level),
            (row.overall, row.stability),
            (1.05, height),
            textcoords="axes fraction",
            verticalalignment="center",
            fontsize=8,
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (0, 0.5)},
        )
    return drawn(axes)


def trials(table: pd.DataFrame, marked: pd.Series) -> Image:
    axes = new_axes("Heritability against mean", 8.4, 3.4)
    dots(axes, table["mean"], table["heritability"], marked)
    axes.set(xlabel="the trial's mean", ylabel="heritability", ylim=(-0.04, 1.04))
    named = table.dropna(subset=["mean", "heritability"]).sort_values("heritability")
    named = named if len(named) <= 30 else named[marked[named.index]][:30]
    _name_dots(axes, named["mean"], named["heritability"], named["environment"])
    return drawn(axes)


def _rows(title: str, names: pd.Index, width: float) -> Axes:
    """Axes with a row for each name, the first at the top."""
    named = len(names) <= _MOST_NAMES
    axes = new_axes(title, width, 1.2 + 0.17 * max(len(names), 8) if named else 5)
    labels = [short(name, 18) for name in names if named]
    axes.set_yticks(range(len(labels)), labels)
    axes.tick_params("y", labelsize=8)
    axes.set(
        ylim=(len(names) - 0.4, -0.6),
        ylabel="" if named else f"all {len(names):,}, best explained first",
    )
    return axes


def loadings(table: pd.DataFrame, title: str) -> Image:
    table = table.sort_values("explained", ascending=False)
    axes = _rows(title, table.index, 5.6)
    axes.axvline(0, color=GREY, linewidth=0.8)
    size = 5 if len(table) <= _MOST_NAMES else 2.5
    for (name, values), colour in zip(table.filter(like="fa").items(), cycle(COLOURS)):
        axes.plot(values, range(len(table)), "o", color=colour, markersize=size, label=name)
    axes.grid(axis="y", color="#e8ecef")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0)
    axes.set(xlabel="loading")
    return drawn(axes)


def explained(table: pd.DataFrame, effect: str) -> Image:
    """Each factor's share, in the order and the colours of ``loadings``."""
    table = table.sort_values("explained", ascending=False)
    axes, squares = (
        _rows(f"Share explained in each {effect}", table.index, 5.6),
        table.filter(like="fa") ** 2,
    )
    parts = squares.assign(specific=table["specific"])
    stack(
        axes,
        parts.div(parts.sum(axis=1), axis=0),
        ("specific",),
        0.7 if len(table) <= _MOST_NAMES else 1,
    )
    axes.set(xlabel="share of the term's variance")
    return drawn(axes)


def correlations(values: pd.DataFrame, title: str) -> Image:
    """With the figures in the squares while they fit; with places for names once those do not."""
    count = len(values)
    side = min(2.6 + 0.28 * count, 8.6)
    axes = new_axes(title, side + 0.8, side)
    axes.set_facecolor("#c8ced3")  # Shows where there is no value.
    edges = (0.5, count + 0.5, count + 0.5, 0.5)
    image = axes.imshow(values, cmap="RdBu", vmin=-1, vmax=1, extent=edges, interpolation="nearest")
    if count <= _MOST_NAMES:
        places, names = range(1, count + 1), [short(name, 16) for name in values.index]
        axes.set_xticks(places, names, rotation=90, fontsize=8)
        axes.set_yticks(places, names, fontsize=8)
    else:
        axes.set(xlabel="place in the table below")
    for (row, column), value in np.ndenumerate(values.to_numpy() if count <= 20 else []):
        if row != column and np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else "black"
            text = f"{value:.2f}"
            axes.text(column + 1, row + 1, text, ha="center", va="center", size=7, color=colour)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(image, label="correlation", shrink=0.6)
    return drawn(axes)
