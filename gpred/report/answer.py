"""For each trait, the model that answers for it and the lists that it gives."""

from dataclasses import dataclass

from gpred.report.rankings import Ranking, decisive, entry_term, has_values
from gpred.report.results import Result, Results, metric


@dataclass(frozen=True)
class Answer:
    trait: str
    fit: Result
    validation: Result | None
    lowest_first: bool
    rankings: list[Ranking]


def answer(results: Results, trait: str) -> Answer:
    fit, validation = _best(results, trait)
    lowest = trait in results.lower_is_better
    return Answer(trait, fit, validation, lowest, decisive(fit, trait, lowest))


def _best(results: Results, trait: str) -> tuple[Result, Result | None]:
    """The converged fit that predicts best in the first scheme that tested the trait."""
    fits = {fit.name: fit for fit in results.fits if trait in fit.traits}
    tested = [
        each
        for each in results.validations
        if each.name in fits and trait in each.traits and _ability(each, trait) is not None
    ]
    if not tested:
        return max(fits.values(), key=_fitness), None
    rivals = [each for each in tested if each.scheme == tested[0].scheme]
    best = max(
        rivals, key=lambda each: (fits[each.name].summary["converged"], _ability(each, trait))
    )
    return fits[best.name], best


def _fitness(fit: Result) -> tuple[bool, bool]:
    return fit.summary["converged"], has_values(fit) and not entry_term(fit)


def _ability(validation: Result, trait: str) -> float | None:
    return (metric(validation, trait, "r") or {}).get("estimate")


def in_order(results: Results, answers: list[Answer]) -> list[Result]:
    """All fits, with those that give an answer first."""
    return list(dict.fromkeys([*(each.fit for each in answers), *results.fits]))
