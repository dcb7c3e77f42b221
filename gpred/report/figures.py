"""The report's figures, each as an image that is held in the page itself."""

import base64
import io
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

_INK, _ACCENT, _MOST_POINTS = "#1f6f8b", "#c0392b", 4000
STYLE = {
    "text.parse_math": False,  # A dollar in an ID is not mathematics.
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def _axes(title: str, width: float = 3.6, height: float = 3.0) -> Axes:
    axes = Figure(figsize=(width, height), dpi=130, layout="constrained").add_subplot()
    axes.set_title(_short(title, int(width * 12)))
    return axes


def _short(label: object, most: int = 22) -> str:
    return text if len(text := str(label)) <= most else text[: most - 1] + "…"


def _image(axes: Axes) -> str:
    """With a palette, which makes it a third of the size."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas, packed = FigureCanvasAgg(axes.get_figure(root=True)), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(
        128, Image.Quantize.MAXCOVERAGE
    ).save(packed, "png")
    return "data:image/png;base64," + base64.b64encode(packed.getvalue()).decode()


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(STYLE)  # type: ignore[arg-type]


def scatter(
    x: pd.Series, y: pd.Series, title: str, labels: tuple[str, str], diagonal: bool = False
) -> str:
    axes, step = _axes(title), len(x) // _MOST_POINTS + 1
    axes.plot(
        x[::step],
        y[::step],
        "o",
        color=_INK,
        markersize=3.5 if len(x) < 500 else 2,
        alpha=0.55,
        markeredgewidth=0,
    )
    if diagonal and len(x):
        axes.axline((x.mean(), x.mean()), slope=1, color=_ACCENT, linewidth=1)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    return _image(axes)


def shares(table: pd.DataFrame, title: str) -> str:
    """Stacked bars: a row for each model, and a column for each term."""
    axes, left = _axes(title, 5.4, 1.1 + 0.35 * max(len(table), 3)), np.zeros(len(table))
    colours = iter(matplotlib.colormaps["tab10"](np.arange(table.shape[1]) % 10))
    for term, values in table.fillna(0).items():
        colour = "#d5d9dd" if term == "residual" else next(colours)
        axes.barh(
            range(len(table)), values, left=left, color=colour, label=" " + _short(term), height=0.6
        )
        left += values.to_numpy()
    axes.set_yticks(range(len(table)), [_short(name) for name in table.index])
    axes.set(xlabel="share of a record's variance", xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return _image(axes)


def folds(
    values: Mapping[str, pd.Series], means: Mapping[str, tuple[float, float, float]], title: str
) -> str:
    """Each fold as a dot, and the mean with its interval."""
    axes = _axes(title, 3.6, 1.1 + 0.4 * max(len(values), 3))
    for at, (name, own) in enumerate(values.items()):
        mean, lower, upper = np.array(means[name], dtype=float)
        axes.plot(own, np.full(len(own), at - 0.17), "o", color=_INK, markersize=3, alpha=0.5)
        axes.plot(
            [lower, upper],
            [at + 0.1] * 2,
            "-",
            [mean],
            [at + 0.1],
            "D",
            color="black",
            markersize=4,
        )
    axes.set_yticks(range(len(values)), [_short(name, 16) for name in values])
    axes.set(xlabel="predictive ability", ylim=(len(values) - 0.5, -0.6))
    return _image(axes)


def heat_map(values: pd.DataFrame, tested: pd.DataFrame, title: str, lowest_first: bool) -> str:
    axes, reach = _axes(title, 7.4, 6.2), np.nanmax(np.abs(values.to_numpy())) or 1.0
    image = axes.imshow(
        values, cmap="RdBu_r" if lowest_first else "RdBu", vmin=-reach, vmax=reach, aspect="auto"
    )
    rows, columns = np.nonzero(tested.to_numpy() == 1)
    axes.plot(
        columns,
        rows,
        "o",
        color="black",
        markersize=2.6,
        markeredgecolor="white",
        markeredgewidth=0.4,
    )
    axes.set_xticks(
        range(values.shape[1]),
        [_short(name, 14) for name in values.columns],
        rotation=90,
        fontsize=7,
    )
    axes.set_yticks(range(values.shape[0]), [_short(name, 14) for name in values.index], fontsize=7)
    axes.set(xlabel=_short(values.columns.name), ylabel=_short(values.index.name))
    axes.figure.colorbar(image, label="GEBV", shrink=0.7)
    return _image(axes)


def distributions(values: Mapping[str, pd.Series], truth: float, title: str) -> str:
    axes = _axes(title, 3.6, 1.0 + 0.28 * max(len(values), 4))
    dots = {"marker": ".", "markersize": 3, "markeredgewidth": 0, "markerfacecolor": _INK}
    means = {"marker": "D", "markersize": 3.5, "markerfacecolor": "black", "markeredgewidth": 0}
    boxes = [own.dropna() for own in values.values()]
    axes.boxplot(
        boxes,
        orientation="horizontal",
        showmeans=True,
        flierprops=dots,
        meanprops=means,
        medianprops={"color": _INK},
    )
    axes.axvline(truth, color=_ACCENT, linewidth=1)
    axes.set_yticks(range(1, len(values) + 1), list(values))
    axes.set(xlabel="estimated variance", ylim=(len(values) + 0.5, 0.5))
    return _image(axes)
