"""The section on the fields: maps before and after the spatial term, and its parameters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.report import blocks, images
from gpred.report.blocks import Block, counted, significant
from gpred.report.results import Result, Results, is_true

_MOST_TRIALS = 400  # Mapped, over all traits.
_MOST_PLOTS = 1_000_000  # Likewise.
_OPEN = 6  # Trials whose maps are not folded away.
_AR1 = re.compile(r"(spatial|nugget|rho_[^\[]+)(?:\[(.*)\])?")


@dataclass(frozen=True)
class Field:
    """One trial's maps, on one scale of colours."""

    name: str
    maps: dict[str, str]  # A title and an image.
    shape: tuple[int, int]
    reach: str  # What the darkest colours stand for.
    removed: float  # The share of the variance among the plots that the spatial term takes out.
    crowded: bool  # Whether plots share a position.


def _positions(labels: pd.Series) -> np.ndarray:
    """From 0. Whole numbers keep their gaps, so that a missing row shows as one."""
    numbers = pd.to_numeric(labels, errors="coerce")
    if numbers.isna().any():
        # Padded, R2 comes before R10, and Z before AA.
        padded = labels.map(lambda label: re.sub(r"\d+", lambda m: m[0].zfill(9), label).rjust(40))
        return np.unique(padded.to_numpy(str), return_inverse=True)[1]
    distinct, ranks = np.unique(numbers, return_inverse=True)
    if (distinct % 1 == 0).all() and np.ptp(distinct) < 2 * len(distinct):
        return (numbers - distinct[0]).to_numpy(int)
    return ranks


def grid(plots: pd.DataFrame, values: pd.Series) -> np.ndarray:
    """The values as they lie in the field, with NaN for no plot and the mean for several."""
    at = _positions(plots["field_row"]), _positions(plots["field_column"])
    sums, counts = np.zeros((2, at[0].max() + 1, at[1].max() + 1))
    np.add.at(sums, at, values.to_numpy(float))
    np.add.at(counts, at, 1)
    return sums / np.where(counts, counts, np.nan)


def _field(name: str, plots: pd.DataFrame) -> Field:
    trend, after = plots["spatial"] - plots["spatial"].mean(), plots["residual"]
    before = trend + after
    layers = {"before": before, "trend": trend, "after": after} if trend.any() else {"": after}
    reach = before.abs().quantile(0.98) or 1.0
    grids = {title: grid(plots, values) / reach for title, values in layers.items()}
    odd, last = grid(plots, is_true(plots["outlier"])) > 0, list(grids)[-1]
    maps = {title: images.tiles(own, odd & (title == last)) for title, own in grids.items()}
    removed = max(1 - after.var() / before.var(), 0) if before.var() > 0 else 0
    crowded = plots.duplicated(["field_row", "field_column"]).any()
    return Field(name, maps, odd.shape, significant(reach, 2), removed, crowded)


def _trials(fit: Result, trait: str) -> dict[str, pd.DataFrame]:
    """The plots of each trial that has positions, and is not too sparse to draw."""
    table = fit.table("records", trait)
    if not {"field_row", "field_column"} & set(table):
        return {}
    # A field that is known in one direction only is one plot wide.
    table = table.assign(
        **{
            name: "1"
            for name in ("field_row", "field_column")
            if name not in table or table[name].isna().all()
        }
    ).dropna(subset=["field_row", "field_column", "residual"])
    names = table["environment"].fillna("") if "environment" in table else np.full(len(table), "")
    return {
        str(name): plots
        for name, plots in table.groupby(names)
        if 1 < plots["field_row"].nunique() * plots["field_column"].nunique() <= 50 * len(plots)
    }


def _maps(trials: dict[str, pd.DataFrame], share: float) -> Iterator[Block]:
    names = sorted(trials, key=lambda name: -trials[name]["spatial"].var(ddof=0))
    plots = np.cumsum([len(trials[name]) for name in names])
    most = min(int(_MOST_TRIALS * share), int((plots <= _MOST_PLOTS * share).sum()))
    fields = [_field(name, trials[name]) for name in names[: max(most, 1)]]
    fields.sort(key=lambda field: -field.removed)
    caption = "Each square is a plot, less what its entry and the model's other terms explain. "
    if any(len(field.maps) > 1 for field in fields):
        caption += "The spatial term takes out the trend, and should leave no patches after it. "
    else:
        caption += "Patches or stripes call for a spatial term, or for terms for rows and columns. "
    yield Block("fields", f"{caption}The first row is at the top.", fields[:_OPEN])
    if rest := fields[_OPEN:]:
        title = counted(len(rest), "more trial")
        title += f"; {len(names) - len(fields):,} are not drawn" * (len(fields) < len(names))
        yield blocks.fold(title, [Block("fields", "", rest)])


def _by_trial(rows: list[tuple[str, str, float]]) -> pd.DataFrame:
    """From a trial, a heading and a value for each cell."""
    cells: dict[str, dict[str, float]] = {}
    for trial, heading, value in rows:
        cells.setdefault(trial or "all", {})[heading] = value
    return pd.DataFrame.from_dict(cells, "index").rename_axis("trial").reset_index()


def spatial_parameters(fit: Result) -> pd.DataFrame:
    """Each trial's AR1 errors, with their effective dimension; empty if there are none."""
    variances = fit.table("varcomp")
    rows = [
        (found[2], found[1].replace("rho_", "correlation by "), value)
        for name, value in zip(variances["term"], variances["estimate"], strict=True)
        if (found := _AR1.fullmatch(name))
    ]
    if not any(heading.startswith("correlation") for _, heading, _ in rows):
        return pd.DataFrame()
    rows = [(t, h, round(v, 2)) if " " in h else (t, f"{h} variance", v) for t, h, v in rows]
    for name, value in _dimensions(fit).items():
        if (found := _AR1.fullmatch(name)) and found[1] == "spatial":
            rows.append((found[2], "effective dimension", value))
    return _by_trial(rows)


def _dimensions(fit: Result) -> dict[str, float]:
    if not fit.has("dimensions"):
        return {}
    return fit.table("dimensions").set_index("term")["effective"].round(1).to_dict()


def spline_dimensions(fit: Result) -> pd.DataFrame:
    """Each trial's effective dimensions, from names such as field[E1:2020:f(col):row]."""
    dimensions = _dimensions(fit)
    axes = {axis for name in dimensions for axis in re.findall(r"[\[:]f\((.*?)\)[\]:]", name)}
    if not axes:
        return pd.DataFrame()
    one = "|".join(rf"f\({re.escape(axis)}\)|{re.escape(axis)}" for axis in axes)
    pattern = re.compile(rf"[^\[]+\[(?:(.*?):)??((?:{one})(?::(?:{one}))?)\]")
    rows = [(m[1], m[2], v) for name, v in dimensions.items() if (m := pattern.fullmatch(name))]
    table = _by_trial(rows)
    return table.assign(total=table.sum(axis=1, numeric_only=True).round(1))


def _parameters(results: Results, fit: Result) -> Iterator[Block]:
    if len(table := spatial_parameters(fit)):
        yield blocks.table(
            table,
            "The spatial errors. A correlation is between neighbouring plots, and one near 1 means "
            "broad patches. A nugget is each plot's own noise. The effective dimension counts how "
            "many parameters the trend is worth.",
        )
    if len(table := spline_dimensions(fit)):
        yield blocks.table(
            table,
            "The effective dimension of each part of the smooth surface, which is how many "
            "parameters it is worth; at zero, that part is flat. Those of the other terms are in "
            f"{results.place(fit, 'dimensions')}.",
        )


def fields(results: Results, chosen: list[tuple[Result, str]]) -> Iterator[Block]:
    parts, count = [], 0
    for fit, trait in chosen:
        trials = _trials(fit, trait) if fit.has("records") else {}
        count = max(count, len(trials))
        maps = _maps(trials, 1 / len(chosen)) if trials else ()
        parts.append((f"{trait}, by the model {fit.name}", [*maps, *_parameters(results, fit)]))
    if made := blocks.parts(parts):
        yield blocks.gist(f"Maps of {counted(count, 'field')}" if count else "The spatial terms")
        yield from made
