"""What a threshold trait asks of its model and its records."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpred.errors import ModelError, check_choice, listing
from gpred.model.columns import joint_codes
from gpred.model.grid import Grid
from gpred.model.liability import FAMILIES, Liability, class_codes, class_labels
from gpred.model.model import Model

_MOST_CLASSES = 20
_FEW_RECORDS = 20  # So few may have three values by chance.


def with_family(model: Model, family: str | None) -> Model:
    """None is the normal family, with a hint where a trait looks like classes."""
    if family is None:
        hints = tuple(filter(None, (_hint(model, at) for at in range(len(model.traits)))))
        return replace(model, notes=model.notes + hints) if hints else model
    check_choice("family", family, FAMILIES)
    if family == "gaussian":
        return model
    if len(model.traits) > 1:
        raise ModelError("A threshold model takes one trait. Fit each of them on its own.")
    error, trait = model.residual, model.traits[0]
    spatial = any(term.is_error for term in model.terms)
    if error is None or spatial or error.d > 1 or not error.independent or any(error.Z.data != 1):
        raise ModelError(
            "The residuals of a threshold trait's liability are independent, with a variance of "
            "1, so it takes neither weights nor residual=. Give each record a row of its own; a "
            "field's trend can be a Spline."
        )
    if (count := len(np.unique(model.response))) > _MOST_CLASSES:
        raise ModelError(
            f"The trait {trait!r} has {count:,} different values, and a threshold trait at most "
            f"{_MOST_CLASSES} classes. Group the values, or leave family out."
        )
    return replace(model, liability=Liability())


def _hint(model: Model, trait: int) -> str:
    values = model.response[model.trait == trait] if len(model.traits) > 1 else model.response
    if len(values) < _FEW_RECORDS or len(set(values[:_FEW_RECORDS].tolist())) > 3:
        return ""
    if len(labels := class_labels(values)) > 3:
        return ""
    return (
        f"The trait {model.traits[trait]!r} has only the values {', '.join(labels)}, and is fitted "
        "as if it were normal. If they are classes, family='threshold' "
        "suits it better; family='gaussian' keeps this model without the hint."
    )


class Uniform(NamedTuple):
    """The levels of a fixed term whose records are all in one class."""

    term: str
    observations: np.ndarray
    levels: np.ndarray  # The label of each of those observations' level.


def uniform_levels(model: Model, extreme: bool) -> Iterator[Uniform]:
    """In the lowest or highest class, where the effect is infinite; or else in a middle one."""
    if not model.formulas:
        return
    grid, codes = Grid(model, 0), class_codes(model.response)
    for term, names in grid.terms.items():
        if not names or not names <= grid.factors.keys():
            continue
        factors = [grid.factors[name] for name in sorted(names)]
        level = joint_codes(factors)
        least, most = np.full(level.max() + 1, codes.max()), np.zeros(level.max() + 1, dtype=int)
        np.minimum.at(least, level, codes)
        np.maximum.at(most, level, codes)
        outer = (most == 0) | (least == codes.max())
        if len(rows := np.flatnonzero(((least == most) & (outer == extreme))[level])):
            parts = zip(*(factor.take(rows).labels() for factor in factors), strict=True)
            yield Uniform(term, rows, np.array([":".join(each) for each in parts], dtype=object))


def extreme_note(model: Model, found: Uniform) -> str:
    """The warning for levels that are dropped; an error if no records would be left to compare."""
    trait, levels = model.traits[0], listing(dict.fromkeys(found.levels), 8)
    if len(np.unique(np.delete(model.response, found.observations))) < 2:
        raise ModelError(
            f"The fixed term {found.term!r} alone decides the class of {trait!r}: the records of "
            f"{levels} are each all in one class. Make it random, or take it out."
        )
    return (
        f"{len(found.observations):,} records of {trait!r} are dropped because every record of "
        f"their level of {found.term!r} is in the lowest class, or every one in the highest: "
        f"{levels}. Such a level's effect is infinite, and its records say nothing of the other "
        "effects. To use them, merge levels or make the factor random."
    )


def middle_notes(model: Model) -> Iterator[str]:
    for found in uniform_levels(model, extreme=False):
        yield (
            f"The records of {listing(dict.fromkeys(found.levels), 8)} in {found.term!r} are all "
            f"in one middle class of {model.traits[0]!r}. They are used, but such a level's effect "
            "is poorly known."
        )


def informative(model: Model, observations: np.ndarray) -> np.ndarray:
    """Of some observations, those that a threshold model can be trained on."""
    while model.liability is not None:
        some = model.subset(observations)[0]
        if (found := next(uniform_levels(some, extreme=True), None)) is None:
            break
        extreme_note(some, found)
        observations = np.delete(observations, found.observations)
    return observations
