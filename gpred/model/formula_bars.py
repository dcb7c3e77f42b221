"""The random terms that a formula states as lme4's do, such as (1|gen) and (x||id).

They hold only names of columns, so nothing in them is ever evaluated.
"""

import re
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from gpred.model.formula_names import Masked, mask, unreadable


class Bar(NamedTuple):
    """One term. A nested one, (1|a/b), is read as several."""

    factors: tuple[str, ...]
    intercept: bool
    effects: tuple[tuple[str, bool], ...]  # Each column before the bar, and whether it is in C().
    correlated: bool
    shown: str

    @property
    def columns(self) -> list[str]:
        return [*(name for name, _ in self.effects), *self.factors]


@lru_cache(256)
def split_bars(text: str, columns: tuple[str, ...]) -> tuple[str, tuple[Bar, ...]]:
    """A right-hand side as its fixed part and its random terms."""
    if "|" not in text:
        return text, ()
    masked, fixed, bars = mask(text, columns), [], []
    for part in _signed_parts(masked.text):
        if found := re.fullmatch(r"\+?\s*\(([^|]*)(\|\|?)([^|]*)\)", part):
            left, bar, right = found.groups()
            if left.count("(") == left.count(")") and not re.search(r"^[^(]*\)", left):
                bars += _read(left, bar == "|", right, masked)
                continue
        fixed.append(masked.source(part))
    if not bars:
        return text, ()
    return " ".join(fixed).removeprefix("+").strip() or "1", tuple(bars)


def added_parts(text: str, columns: tuple[str, ...]) -> list[str]:
    """A right-hand side as the parts that are added or taken away, each with its sign."""
    masked = mask(text, columns)
    return [masked.source(p if p[0] in "+-" else f"+ {p}") for p in _signed_parts(masked.text)]


def _signed_parts(text: str) -> list[str]:
    """The text, cut before each + and - that is outside brackets."""
    cuts, depth = [0], 0
    for mark in re.finditer(r"[][(){}+-]", text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        cuts += [mark.start()] * (mark[0] in "+-" and not depth)
    return [part for a, b in pairwise([*cuts, len(text)]) if (part := text[a:b].strip())]


def _read(left: str, correlated: bool, right: str, masked: Masked) -> list[Bar]:
    shown = masked.restore(f"({left}{'|' if correlated else '||'}{right})")

    def column(word: str, remedy: str) -> tuple[str, bool]:
        inner = re.fullmatch(r"C\((.*)\)", word := word.strip())
        key = inner[1].strip() if inner else word
        if not key.isidentifier() or key in masked.strings:
            raise unreadable(shown, f"{masked.restore(word)!r} is not a column's name. {remedy}")
        return masked.names.get(key, key), bool(inner)

    intercept, effects = True, []
    for part in _signed_parts(left):
        if (word := part.removeprefix("+").replace(" ", "")) in ("0", "1", "-1"):
            intercept = word == "1"
        else:
            remedy = "Before the bar go 1, 0 and columns; compute anything else as a column."
            effects.append(column(part.removeprefix("+"), remedy))
    if not effects and not (intercept and left.strip()):
        raise unreadable(shown, "the term has no effect. Write (1|block) for one a level.")
    factors, bars = list[str](), []
    for level in right.split("/"):
        remedy = "After the bar goes a factor, an interaction a:b or a nesting a/b."
        factors += [column(word, remedy)[0] for word in level.split(":")]
        own = tuple(dict.fromkeys(factors))
        bars.append(Bar(own, intercept, tuple(dict.fromkeys(effects)), correlated, shown))
    return bars
