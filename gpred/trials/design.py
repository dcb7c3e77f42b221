"""The design of a trial or a herd's records, worked out from its table."""

import shlex
from copy import deepcopy

import numpy as np
import pandas as pd

from gpred.errors import InputError, listing, nearest
from gpred.trials.entries import find_entry
from gpred.trials.layout import find_environments, find_layout
from gpred.trials.roles import Casting, Design
from gpred.trials.survey import Survey
from gpred.trials.vocabulary import hint

_STATED = {
    "entry": "the entry",
    "traits": "a trait",
    "environment": "the environment",
    "replicate": "the replicate",
    "blocks": "a block",
    "grid": "a position in the field",
    "factors": "a fixed factor",
    "covariates": "a covariate",
    "groups": "a random group",
    "ignored": "not used, as asked",
}
_UNUSED = {
    "constant": "not used: it does not vary",
    "remark": "not used: a date or a description",
    "category": "not used: a trait in words",
    "trait": "not used: a trait that was not asked for",
    "plot": "not used: it numbers the records",
    "subsample": "not used: it numbers an entry's plants or samples",
    "check": "marks the checks, which are ranked with the other entries",
}


def find_design(data: pd.DataFrame, stated: Design, pedigree: bool = False) -> Casting:
    """Complete what the user stated, and give every column a role."""
    design = deepcopy(stated)
    casting = Casting(_checked_survey(data, design), design)
    for part, role in _STATED.items():
        casting.give(getattr(design, part), role)
    design.entry = design.entry or find_entry(casting)
    casting.give(design.entry, "a parent of the cross" if len(design.entry) > 1 else "the entry")
    kinds = {hint(name).kind for name in design.entry}
    casting.animals = bool(kinds & {"animal", "sire"} or casting.free("herd"))
    casting.animals |= kinds == {"name"} and bool(casting.free("class", "sire"))
    find_environments(casting)
    if not design.traits:
        _find_traits(casting)
    _find_effects(casting)
    if not casting.animals:
        find_layout(casting)
        casting.animals = pedigree and "entry" not in kinds and not design.is_laid_out()
    for name in casting.kinds:
        if name not in casting.roles:
            _place(casting, name)
    for name in (*design.traits, *design.covariates):
        if words := casting.survey.strays[name]:
            casting.doubts.append(
                f"{name!r} has {listing(words, 3)} among its numbers, which will stop the fit. "
                "Correct it, or if it means no value, give --read "
                f"{shlex.quote(f'phenotypes.missing={words[0]}')}"
            )
    return casting


def _checked_survey(data: pd.DataFrame, stated: Design) -> Survey:
    named = [name for part in _STATED for name in getattr(stated, part)]
    for name in named:
        if name not in data:
            raise InputError(
                f"The phenotypes have no column {name!r}. {nearest(name, data.columns)}"
            )
        if named.count(name) > 1:
            raise InputError(f"The column {name!r} is given two roles. Name it once.")
    survey = Survey(data)
    for name in (*stated.traits, *stated.covariates, *stated.grid):
        if name not in survey.numbers:
            held = listing(survey.labels[name], 3) or "none"
            raise InputError(
                f"The column {name!r} must hold numbers, and has {held}. Correct or leave it out."
            )
    return survey


def _find_traits(casting: Casting) -> None:
    survey, design = casting.survey, casting.design
    for name in [name for name in casting.kinds if name in casting.free("trait")]:
        named, levels = hint(name).kind == "trait", len(survey.labels[name])
        if design.environment and survey.is_constant_within(design.environment, name):
            casting.give([name], "describes the environment")
        elif survey.is_constant_within(design.entry, name):
            casting.give([name], "describes the entry")
        elif levels == 2 and not named:
            casting.give([name], "not used")
            casting.doubts.append(
                f"{name!r} has only two values, and is left out. Give it as --trait or --fixed."
            )
        else:
            casting.give([name], "a trait", design.traits)
            if not named and survey.is_whole(name) and levels <= min(12, survey.n / 4):
                casting.doubts.append(
                    f"{name!r} holds a few whole numbers, and is taken for a score. If they are "
                    "codes, give it as --fixed, --block or --ignore."
                )
    if not design.traits:
        raise InputError("No column of the phenotypes looks like a trait. Name one with --trait.")


def _find_effects(casting: Casting) -> None:
    """What the headings call treatments, classes of animals, covariates, testers and pens."""
    survey, design = casting.survey, casting.design
    for name in casting.free("treatment", "class", "covariate"):
        kind = casting.kinds[name]
        if not casting.animals and survey.is_constant_within(design.entry, name):
            continue
        if kind == "treatment" and survey.is_constant_within(design.environment, name):
            casting.give([name], "describes the environment")
        elif (blank := 1 - survey.known(name).mean()) > 0.1:
            casting.give([name], "not used")
            casting.doubts.append(
                f"{name!r} is left out, since {blank:.0%} of the records lack it and would be "
                f"lost. To fit it, give it as --{'covariate' if kind == 'covariate' else 'fixed'}."
            )
        elif kind == "covariate":
            casting.give([name], "a covariate", design.covariates)
        elif survey.n >= 2 * survey.count(name):
            casting.give(
                [name], "a treatment" if kind == "treatment" else "a fixed factor", design.factors
            )
    for name in [] if casting.animals or len(design.entry) > 1 else casting.free("parent"):
        part = survey.among(survey.known(name))
        mate = "tester" in name.lower() or hint(design.entry[0]).kind == "parent"
        if mate or not part.determines(design.entry, name, slack=0.02):
            # Checks have no tester, and only a random term can keep their records.
            fixed = part.n == survey.n and survey.count(name) <= 10
            role = f"the entry's tester, as a {'fixed factor' if fixed else 'random group'}"
            casting.give([name], role, design.factors if fixed else design.groups)
    kinds = ("group", "dam", "block", "replicate") if casting.animals else ("group",)
    for name in casting.free(*kinds):
        if not casting.animals and survey.is_constant_within(design.entry, name):
            casting.give([name], "describes the entry")  # Such as a heterotic group.
        else:
            casting.give([name], "a random group", design.groups)


def _place(casting: Casting, name: str) -> None:
    """A column that is left over: a description, a block with an unknown heading, or a doubt."""
    survey, design, kind = casting.survey, casting.design, casting.kinds[name]
    cells = [*design.environment, *design.replicate]
    part = survey.among(survey.known(name))
    sizes = part.sizes(*cells, name)
    if kind in _UNUSED:
        casting.give([name], _UNUSED[kind])
    elif kind in ("sire", "dam", "parent"):
        casting.give([name], "describes the entry: its parent")
    elif part.count(name) == part.count(*design.entry) == part.count(name, *design.entry):
        casting.give([name], "describes the entry")
    elif design.factors and part.determines(design.factors, name):
        casting.give([name], "describes the fixed factors")
    elif cells and part.determines(cells, name):
        casting.give([name], "describes the environment or the replicate")
    elif kind in ("entry", "animal") and not part.determines([*cells, *design.entry], name):
        casting.give([name], _UNUSED["subsample"])
    elif kind in ("family", "entry", "animal") or _describes_entry(casting, name):
        casting.give([name], "describes the entry")
    elif sizes.mean() < 1.5:
        casting.give([name], _UNUSED["plot"])
    else:
        _guess(casting, name, cells, sizes)


def _describes_entry(casting: Casting, name: str) -> bool:
    """Sets of entries that stand together in every field are blocks too."""
    survey, where = casting.survey, casting.design.environment
    sets = survey.count(*where, name) > 1.5 * survey.count(name) and survey.comes_in_runs(
        *where, name
    )
    # A table that is sorted by entry has runs of whatever describes the entries.
    sets = sets and not survey.comes_in_runs(*casting.design.entry)
    constant = survey.is_constant_within(casting.design.entry, name, 0.02)
    return constant and not sets and not casting.animals


def _guess(casting: Casting, name: str, cells: list[str], sizes: np.ndarray) -> None:
    survey, design = casting.survey, casting.design
    laid_out = survey.comes_in_runs(*cells, name) or sizes.std() < 0.25 * sizes.mean()
    own_records = casting.animals or not (survey.repeats(*design.entry) and design.is_laid_out())
    matters = casting.explained(name, [*cells, *design.factors])[1] < 0.001
    # A column of 0 and 1 is as likely an outcome, which must not be adjusted for.
    matters = matters and set(survey.labels[name]) != {"0", "1"}
    if survey.known(name).mean() < 0.9 or not (matters if own_records else laid_out):
        casting.give([name], "not used")
        casting.doubts.append(
            f"What {name!r} is cannot be told, and it is left out. To fit it, give it as "
            "--environment, --block, --fixed, --random or --trait."
        )
        return
    if not own_records:
        casting.give([name], "a block", design.blocks)
    elif survey.count(name) <= 5:
        casting.give([name], "a fixed factor", design.factors)
    else:
        casting.give([name], "a random group", design.groups)
    why = "its levels differ in the traits" if own_records else "it groups the plots evenly"
    casting.doubts.append(
        f"{name!r} is taken for {casting.roles[name]}, since {why}. If it is a family or "
        "something measured, give it as --ignore."
    )


def find_checks(casting: Casting) -> list[str]:
    """The few entries that have far more plots in a trial than the others, or far more trials."""
    survey, design = casting.survey, casting.design
    if casting.animals or len(design.entry) > 1:
        return []
    part, (entry,) = survey.among(survey.known(*design.entry)), design.entry
    cells = part.cells(*design.environment, entry)
    plots = pd.Series(np.bincount(cells)[cells]).groupby(part.codes[entry]).agg("median")
    trials = pd.Series(cells).groupby(part.codes[entry]).nunique()
    many = plots >= max(2 * plots.median(), plots.median() + 2)
    everywhere = trials >= max(4 * trials.median(), 0.9 * part.count(*design.environment))
    found = plots.index[many | everywhere]
    return list(survey.labels[entry][found]) if len(found) <= 0.2 * len(plots) else []
