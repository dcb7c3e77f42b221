"""Which column names the lines or animals, where no file of relationships shows it."""

import re
from itertools import product

from gpred.errors import InputError, listing
from gpred.trials.kinds import LABEL
from gpred.trials.roles import Casting

_NAME = re.compile("name|designation|nom", re.IGNORECASE)


def find_entry(casting: Casting) -> list[str]:
    """With no kernel, only a factor that has several records a level can be told from error."""
    survey = casting.survey

    def repeated(*kinds: str) -> list[str]:
        found = [name for name in casting.free(*kinds, filled=0.5) if survey.repeats(name) > 1]
        found = [name for name in found if not _counts_within_plots(casting, name)]
        # Entry numbers may start again in each trial, and names do not.
        return sorted(found, key=lambda name: (name in survey.numbers, -survey.count(name)))

    named, parents = repeated("entry", "animal") or repeated("name"), repeated("parent")
    if named and named[0] in survey.numbers:
        words = [n for n in repeated("name") if n not in survey.numbers and _NAME.search(n)]
        named = [n for n in words if survey.count(n) >= survey.count(named[0])] or named
    if len(parents) == 1 and named and not survey.determines(named[:1], *parents):
        return [named[0], *parents]  # Lines and their testers.
    parents = [name for name in survey.labels if name in parents][:2]
    if len(parents) == 2 and not (named and survey.count(named[0]) > survey.count(*parents)):
        whole = survey.known(*parents).all()
        if not named or (whole and survey.count(*parents) >= 1.5 * max(map(survey.count, parents))):
            return parents
    if found := named or repeated("sire") or repeated("family"):
        return found[:1]
    if single := casting.free("entry", "animal") or _lone_names(casting):
        raise InputError(
            f"Each level of {single[0]!r} has one record, so its value cannot be told from the "
            "error without relationships. Give --genotypes, --pedigree or --matrix; or, if "
            "another column holds the lines, name it with --id. If the columns of numbers are one "
            "trait in several replicates or environments, give each of those a row of its own."
        )
    options = repeated(LABEL, "treatment")
    options = [name for name in options if not _is_block(casting, name, options)] or options
    if not options:
        raise InputError(
            "No column looks like the names of lines or animals with several records each. Name "
            "it with --id; or, for single records, give --genotypes, --pedigree or --matrix."
        )
    most = max(map(survey.count, options))
    best = next(name for name in options if survey.count(name) >= 0.5 * most)
    rivals = [name for name in options if name != best]
    casting.doubts.append(
        f"No heading names the lines, so {best!r} is taken for them by its pattern"
        f"{f', and not {listing(rivals, 3)}' * bool(rivals)}. If that is wrong, give --id."
    )
    return [best]


def _counts_within_plots(casting: Casting, name: str) -> bool:
    """Trees are often numbered from 1 in each family's plot, so one number is many trees."""
    survey = casting.survey
    return casting.kinds[name] in ("entry", "animal") and any(
        survey.count(name) < survey.count(family)
        and survey.count(name, family) > 0.5 * survey.count(name) * survey.count(family)
        for family in casting.free("family")
    )


def _lone_names(casting: Casting) -> list[str]:
    """A column such as id, unless it may only number the plots of some other column's lines."""
    others = casting.free(LABEL, "treatment")
    lines = any(casting.survey.count(name) > 3 for name in others)
    return [] if lines and not casting.free("class", "herd") else casting.free("name")


def _is_block(casting: Casting, name: str, options: list[str]) -> bool:
    """Blocks lie within trials or replicates, each of which holds all the lines.

    Lines lie within families in the same way, but each is in most trials, and trials differ more.
    """
    survey, traits = casting.survey, casting.design.traits or casting.free("trait")
    outers = [n for n in casting.kinds if 1 < survey.count(n) < survey.count(name)]
    for outer, other in product(filter(lambda n: survey.determines([name], n), outers), options):
        full = survey.count(outer) * survey.count(other)
        if survey.count(other) <= 3 or survey.count(outer, other) < 0.9 * full:
            continue
        if survey.count(name, other) < 0.4 * survey.count(name) * survey.count(other):
            return True
        shares = [survey.explained(trait, n)[0] for trait in traits[:1] for n in (outer, other)]
        if shares and shares[0] > shares[1]:
            return True
    return False
