"""What a page is made of. Blocks hold plain text, which the template escapes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import floor, isfinite, log10
from typing import Any

import numpy as np
import pandas as pd

MOST_ROWS = 20_000  # Of any table.
_SHORT = 24  # Rows of a table that is shown whole.


@dataclass(frozen=True)
class Block:
    """A heading, a paragraph, a list, a table, figures side by side, or blocks folded away."""

    kind: str
    text: str = ""
    items: list[Any] = field(default_factory=list)
    columns: list[tuple[str, bool]] = field(default_factory=list)  # A name, and if it is numeric.
    searchable: bool = False
    opened: bool = False


@dataclass(frozen=True)
class Section:
    key: str  # What links to it say.
    title: str
    gist: str  # Read while it is folded.
    blocks: list[Block]


def gist(text: str) -> Block:
    return Block("gist", text)


def heading(text: str) -> Block:
    return Block("heading", text)


def paragraph(text: str) -> Block:
    return Block("paragraph", text)


def cautions(items: list[str]) -> list[Block]:
    return [Block("cautions", items=list(dict.fromkeys(items)))] if items else []


def figures(images: Sequence[object], caption: str) -> list[Block]:
    return [Block("figures", caption, list(images))] if images else []


def fold(title: str, inner: Iterable[Block]) -> Block:
    return Block("fold", title, list(inner))


def parts(made: Iterable[tuple[str, Iterable[Block]]]) -> list[Block]:
    """Like parts, such as one for each trait, of which all but the first are folded."""
    whole = [(title, own) for title, part in made if (own := list(part))]
    if len(whole) == 1:
        return [heading(whole[0][0]), *whole[0][1]]
    return [Block("part", title, own, opened=not at) for at, (title, own) in enumerate(whole)]


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def number(value: float | None, decimals: int = 2) -> str:
    return (
        "–"
        if value is None or not isfinite(value)
        else f"{round(value, decimals) + 0.0:,.{decimals}f}"
    )


def significant(value: float | None, digits: int = 4) -> str:
    if not value or not isfinite(value):
        return number(value, 0)
    return number(value, max(digits - 1 - floor(log10(abs(value))), 0))


def interval(row: Mapping[str, float] | None, decimals: int = 2) -> str:
    if row is None:
        return "–"
    limits = f" ({number(row['lower'], decimals)} to {number(row['upper'], decimals)})"
    return number(row["estimate"], decimals) + ("" if number(row["lower"]) == "–" else limits)


def _column(values: pd.Series) -> list[str]:
    """One number of decimals for a column, so that it can be read down."""
    if values.dtype.kind not in "iuf":
        return ["" if pd.isna(value) else str(value) for value in values]
    if values.name == "p":
        return ["<0.001" if value < 0.001 else number(value, 3) for value in values]
    finite = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(finite) or ((finite % 1 == 0).all() and finite.max() < 1e15):
        return [number(value, 0) for value in values]
    if not 1e-4 < finite.max() < 1e10:
        return [f"{value:.3g}" if isfinite(value) else "–" for value in values]
    decimals = min(
        max(2 - floor(log10(finite.median())), 0),
        3 - floor(log10(finite.max())) + (finite.max() > 100),
    )
    while decimals > 1 and np.allclose(finite, finite.round(decimals - 1), rtol=1e-12, atol=0):
        decimals -= 1
    return [number(value, max(decimals, 0)) for value in values]


def table(frame: pd.DataFrame, caption: str, searchable: bool = False) -> Block:
    """A long one shows its first rows, and can be sorted and searched."""
    frame = frame.drop(columns="note") if "note" in frame and not frame["note"].any() else frame
    if len(frame) > MOST_ROWS:
        caption = f"The first {MOST_ROWS:,} of {len(frame):,} rows. {caption}"
        frame = frame[:MOST_ROWS]
    rows = list(zip(*(_column(values) for _, values in frame.items()), strict=True))
    columns = [(str(name), values.dtype.kind in "iuf") for name, values in frame.items()]
    return Block("table", caption, rows, columns, searchable or len(rows) > _SHORT)
