"""A formula's random terms become ``Random`` terms, and leave a formula of fixed effects."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from gpred.errors import ModelError, listing, nearest
from gpred.model.columns import Factor
from gpred.model.formula import FixedEffects
from gpred.model.formula_bars import Bar, split_bars
from gpred.model.formula_names import quoted, unreadable
from gpred.model.formula_text import mentioned, read_left, split_sides
from gpred.model.specs import Random, Spline, as_names

if TYPE_CHECKING:
    from gpred.model.specs import KernelLike

# For each term, what ``Random`` takes as its kernel.
Kernels: TypeAlias = Mapping[str, "KernelLike | Sequence[KernelLike | None] | None"] | None
Terms: TypeAlias = Mapping[str, Random | Spline]


def stated_terms(right: str, kernels: Mapping[str, Any] | None = None) -> dict[str, Random]:
    """A right-hand side's random terms before any data are read, when all effects seem slopes."""
    return _named([(key, ()) for key in _numbered(split_bars(right, ())[1])], None, kernels)


def without_bars(
    formula: str | Sequence[str], data: pd.DataFrame, random: Terms | None, kernels: Kernels = None
) -> tuple[str | Sequence[str], Terms | None]:
    """The same model, with every random term in ``random``.

    In a list of formulas, a term applies to the traits whose formulas have it.
    """
    texts = as_names(formula)
    if not any(isinstance(text, str) and "|" in text for text in texts) and kernels is None:
        return formula, random
    plain, traits, users = [], list[str](), dict[tuple[Bar, int], list[str]]()
    for text in texts:
        columns = mentioned(text, data.columns.tolist()) if isinstance(text, str) else ()
        if not isinstance(text, str) or len(sides := split_sides(text, columns)) != 2:
            return formula, random  # It is refused when it is read.
        fixed, bars = split_bars(sides[1], columns)
        own = [side.shown for side in read_left(sides[0], mentioned(sides[0], columns))]
        plain.append(f"{sides[0]} ~ {fixed}")
        traits += own
        for key in _numbered(bars):
            same = (known for known in users if known[0][:-1] == key[0][:-1] and known[1] == key[1])
            users.setdefault(next(same, key), []).extend(own)
    some = [(key, () if len(own) == len(traits) else tuple(own)) for key, own in users.items()]
    terms = _named(some, data, kernels)
    if random is not None and not isinstance(random, Mapping):
        return plain, random
    if twice := terms.keys() & (random or {}).keys():
        raise ModelError(
            f"The term {listing(twice)} is both in the formula and in random. Take one out, or "
            "give the one in random another name."
        )
    return plain, {**terms, **(random or {})}


def _numbered(bars: Sequence[Bar]) -> list[tuple[Bar, int]]:
    """Each term, with how many times the same one came before it."""
    return [(bar, [b[:-1] for b in bars[:at]].count(bar[:-1])) for at, bar in enumerate(bars)]


def _named(
    bars: Sequence[tuple[tuple[Bar, int], tuple[str, ...]]],
    data: pd.DataFrame | None,
    kernels: Kernels,
) -> dict[str, Random]:
    """A term is named by its factors; a second one on them is id.1, as in lme4."""
    if kernels is not None and not isinstance(kernels, Mapping):
        raise ModelError("kernels must map the formula's terms to kernels, as in {'gen': K}.")
    kernels, terms, counts = kernels or {}, {}, Counter[str]()
    for (bar, repeat), traits in bars:
        group = ":".join(bar.factors)
        name = f"{group}.{counts[group]}" if counts[group] else group
        counts[group] += 1
        # The same term twice is a genetic effect and a permanent one, which has no kernel.
        kernel = kernels.get(name, None if repeat else kernels.get(group))
        terms[name] = _term(bar, data, kernel=kernel, traits=traits or None)
    for name in kernels.keys() - terms.keys():
        raise ModelError(
            f"kernels names {name!r}, which is no random term of the formula. "
            + (nearest(name, terms) if terms else f"Add (1|{name}) to it, or use Random's kernel.")
        )
    return terms


def _term(bar: Bar, data: pd.DataFrame | None, **more: Any) -> Random:
    factor = bar.factors[0] if len(bar.factors) == 1 else list(bar.factors)
    covariance = "unstructured" if bar.correlated else "diagonal"
    by = [
        name for name, in_c in bar.effects if in_c or (data is not None and _is_factor(name, data))
    ]
    if not by:
        slopes = [name for name, _ in bar.effects] or None
        return Random(factor, slopes=slopes, intercept=bar.intercept, covariance=covariance, **more)
    if len(bar.effects) > 1:
        raise unreadable(
            bar.shown,
            f"the factor {by[0]!r} must be alone before the bar. For slopes within each of its "
            "levels, use gpred.Random with by= and slopes=.",
        )
    if bar.intercept and not bar.correlated:
        raise unreadable(
            bar.shown,
            f"it would treat one level of {by[0]!r} unlike the others. Put 0 + before that, and "
            "state a main effect as a term of its own.",
        )
    # With every covariance free, an intercept and contrasts are the same model as an effect each.
    return Random(factor, by=by[0], covariance=covariance, **more)


def _is_factor(name: str, data: pd.DataFrame) -> bool:
    return isinstance(FixedEffects(quoted(name), data).variables[name], Factor)
