"""What each column is by itself: a measurement, a label of some kind, or of no use.

A measurement varies by chance. A code was laid out by someone, and so is too regular for chance.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtr, pdtr

from gpred.trials.survey import Survey
from gpred.trials.vocabulary import hint

LABEL = "label"  # The kind of a factor whose heading says nothing.
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}\b|\d{4}-[A-Za-z]{3,9}-\d")
_UNLIKELY = 1e-3
_MOST_CROSSED = 15  # Columns of whole numbers; those of a design come first.


def column_kind(survey: Survey, name: str, entry: Sequence[str] = ()) -> str:
    """One of the vocabulary's kinds, ``LABEL``, "constant", or "category" for a trait in words."""
    kind, plain = hint(name)
    labels = survey.labels[name]
    if len(labels) < 2 and not (len(labels) and kind == "check"):
        return "constant"
    if name not in survey.numbers:
        if all(_DATE.match(label) for label in labels[:20]):
            return "remark"
        return {"": LABEL, "trait": "category", "covariate": "class"}.get(kind, kind)
    if kind == "trait":
        return "plot" if survey.n > 9 and (np.diff(survey.numbers[name]) == 1).all() else kind
    if plain and (kind in ("covariate", "remark") or _may_be_code(survey, name, kind)):
        return kind
    if not _is_code(survey, name, entry):
        return "trait"
    values = survey.numbers[name]
    if not kind and np.nanmin(values) >= 1900 and np.nanmax(values) <= 2100 and len(labels) < 60:
        return "year"
    return kind or LABEL


def _may_be_code(survey: Survey, name: str, kind: str) -> bool:
    """Positions may be in metres, but then their values recur. A density may be a trait."""
    levels = len(survey.labels[name])
    if kind == "treatment" and "density" in name.lower():
        return levels <= 8
    return survey.is_whole(name) or 2 * levels <= survey.known(name).sum()


def _is_code(survey: Survey, name: str, entry: Sequence[str]) -> bool:
    part = survey.among(np.isfinite(survey.numbers[name]))
    values, sizes = part.numbers[name], part.sizes(name)
    if part.n < 0.9 * survey.n:  # A design is known for every plot, and a trait need not be.
        return False
    if not part.is_whole(name):
        return len(sizes) <= 12 and sizes.min() >= 4 and _too_even(sizes)
    span, steps = np.ptp(values) + 1, np.diff(values)
    if any(label.startswith("0") and label[1:].isdecimal() for label in part.labels[name][:50]):
        return True
    if values.min() >= 1900 and values.max() <= 2100 and span <= 2 * len(sizes) < part.n / 2:
        return True
    if sizes.max() == 1:  # So many draws from so few numbers would have ties.
        return bool(part.n**2 > 20 * span or (steps == 1).all())
    if part.comes_in_runs(name) or (len(sizes) > 3 and _counts_along(steps)):
        return True
    if sizes.mean() >= 2 and part.n >= 12 and _too_even(sizes):
        return True
    if _numbers_a_list(values, sizes):
        return True
    words = [[other] for other in survey.labels if other not in survey.numbers]
    if any(_follows(part, name, other) for other in (*words, entry) if other):
        return True
    # One measurement may determine another, so among numbers only an even crossing counts.
    numbers = list(filter(survey.is_whole, survey.numbers))[:_MOST_CROSSED]
    return any(_follows(part, name, [other], nested=False) for other in numbers)


def _too_even(sizes: np.ndarray) -> bool:
    spread = ((sizes - sizes.mean()) ** 2).sum() / sizes.mean()
    df = len(sizes) - 1
    return bool(spread < 0.5 * df and chdtr(df, spread) < _UNLIKELY)


def _numbers_a_list(values: np.ndarray, sizes: np.ndarray) -> bool:
    """Entries take nearly every number in their range, where a trait thins out at its ends."""
    span = np.ptp(values) + 1
    gaps_by_chance = span * (1 - 1 / span) ** len(values)
    if pdtr(span - len(sizes), gaps_by_chance) < _UNLIKELY**2:
        return True
    if values.min() != 1:
        return False
    if span == len(sizes) > 10 and sizes.mean() >= 5:
        spread = ((sizes - sizes.mean()) ** 2).sum() / sizes.mean()
        if chdtr(len(sizes) - 1, spread) < 1 - _UNLIKELY:
            return True
    flat = np.abs(np.sort(values) / span - np.linspace(0, 1, len(values))).max() < 0.1
    return bool(flat and len(sizes) >= 0.8 * span > 30 and span not in (99, 100))  # Not a percent.


def _counts_along(steps: np.ndarray) -> bool:
    """As plots are numbered along a row, and perhaps back along the next."""
    return bool(
        np.mean(steps == 1) > 0.6 or np.mean((abs(steps) == 1)[1:] & (np.diff(steps) == 0)) > 0.5
    )


def _follows(survey: Survey, name: str, other: Sequence[str], nested: bool = True) -> bool:
    """Whether a column is nested in another factor, or crossed with it more evenly than chance."""
    if name in other or survey.repeats(*other) < survey.n / 3:
        return False
    statistic, df = survey.crossing(other, name)
    crossed = statistic < 0.6 * df and chdtr(df, statistic) < _UNLIKELY**2
    return bool(crossed or (nested and survey.is_constant_within(other, name, 0.02)))
