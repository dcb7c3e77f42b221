"""Where the records were made: environments, replicates, blocks, and rows and columns.

Headings are heard first. A column whose heading says nothing is placed by how it meets the entries.
"""

import re
import shlex
from itertools import combinations

import numpy as np

from gpred.errors import listing
from gpred.trials.kinds import LABEL
from gpred.trials.roles import Casting
from gpred.trials.survey import Survey

PLACES = ("environment", "trial", "herd", "site", "year", "season")
_COORDINATES = (("y", "x"), ("northing", "easting"), ("latitude", "longitude"), ("lat", "lon"))
_NUMBERED = re.compile(r"(r|rep|b|bl|blk|block)?[\W_]*0?[0-6]|[ivx]{1,3}", re.IGNORECASE)


def find_environments(casting: Casting) -> None:
    survey, design = casting.survey, casting.design
    named = [n for n in casting.free(*PLACES, filled=0.8) if survey.n >= 2 * survey.count(n)]
    if not design.environment:
        design.environment += survey.fewest(named)
    whole = "the contemporary group" if casting.animals else "the environment"
    casting.give(design.environment, "part of " * (len(design.environment) > 1) + whole)
    for name in dict.fromkeys([*design.environment, *named]):
        if not survey.determines(design.environment, name):
            continue
        if casting.kinds[name] in ("site", "year"):
            casting.lasting.setdefault(casting.kinds[name], name)
        casting.roles.setdefault(name, f"describes {whole}")


def find_layout(casting: Casting) -> None:
    survey, design = casting.survey, casting.design
    _named_grid(casting)
    if not design.replicate:
        _named_replicate(casting)
    if survey.repeats(*design.entry):
        _unnamed_strata(casting)
    if not design.grid and (pair := _unnamed_grid(casting, design.environment)):
        design.grid += pair
        casting.doubts.append(
            f"{listing(pair)} are taken for rows and columns, since they give each plot a place. "
            "If they do not, give --block or --ignore for each."
        )
    for name, role in zip(design.grid, ("row", "column"), strict=False):
        casting.give([name], f"the {role} of the field")
    casting.give(design.replicate, "the replicate")
    for name in casting.free("block", "replicate", "row", "column", "range"):
        cells = [*design.environment, *design.replicate, *design.blocks]
        if survey.determines(cells, name) and survey.determines(
            [*design.environment, name], *cells
        ):
            casting.give([name], "not used: it repeats the other columns of the layout")
        else:
            casting.give([name], "a block", design.blocks)


def _named_grid(casting: Casting) -> None:
    survey, design = casting.survey, casting.design
    if design.grid:
        return
    kinds = ("row", "range", "column")
    axes = [
        own[0] for kind in kinds if (own := [n for n in casting.free(kind) if n in survey.numbers])
    ]
    if len(axes) >= 2:
        design.grid += min(combinations(axes, 2), key=lambda pair: survey.repeats(*pair))
    for headings in _COORDINATES:
        xy = [name for axis in headings for name in survey.numbers if name.lower() == axis]
        free = not design.grid and len(xy) == 2 and not {*xy} & {*casting.stated}
        if free and _is_grid(survey, design.environment, xy) and set(design.traits) - {*xy}:
            design.grid += xy
            design.traits[:] = [name for name in design.traits if name not in xy]
    casting.give(design.grid, "")


def _named_replicate(casting: Casting) -> None:
    """Many files say block for a replicate, which shows in its holding every entry."""
    survey, design = casting.survey, casting.design
    where = design.environment
    named = [name for name in casting.free("replicate") if not survey.determines(where, name)]
    for name in casting.free("block"):
        plots = survey.count(*where, name, *design.entry) / survey.count(*where, name)
        entries = survey.count(*where, *design.entry) / survey.count(*where)
        if plots > 0.8 * entries and not survey.determines(where, name):
            named.append(name)
    casting.give(named[:1], "the replicate", design.replicate)


def _unnamed_strata(casting: Casting) -> None:
    """Factors whose every level has the entries again: environments, treatments or replicates."""
    survey, design = casting.survey, casting.design
    found: list[str] = []
    while name := _next_stratum(casting, [*design.environment, *design.factors, *found]):
        casting.give([name], "", found)
    if not found:
        return
    one_field = bool(design.grid) and _is_grid(survey, design.environment, design.grid)
    one_field = one_field or bool(_unnamed_grid(casting, design.environment))
    numbered = all(map(_NUMBERED.fullmatch, survey.labels[found[-1]]))
    numbered = numbered and casting.explained(found[-1])[0] < 0.3  # Sites differ more than that.
    placed = any(casting.kinds[name] != "year" for name in design.environment)
    if not design.replicate and (len(found) > 1 or placed or one_field or numbered):
        design.replicate.append(found.pop())
        casting.doubts.append(
            f"{design.replicate[0]!r} is taken for the replicate, since each of its levels has "
            "the entries once more. If it is something else, give it as --environment or --fixed."
        )
    if not found:
        return
    if placed or one_field:
        casting.give(found, "a treatment", design.factors)
    else:
        casting.give([*found, *design.environment], "describes the environment")
        chosen = design.environment = survey.fewest([*found, *design.environment])
        casting.give(chosen, "part of " * (len(chosen) > 1) + "the environment")
    casting.doubts.append(
        f"{listing(found)}: the entries recur in each level, so this is taken for "
        f"{'a treatment' if found[0] in design.factors else 'the environment'}. If that is wrong, "
        "say what it is with --environment, --replicate or --fixed."
    )
    if len(design.traits) == 1 and casting.explained(found[0])[0] > 0.95:
        widen = shlex.quote(f"phenotypes.widen={{trait: {found[0]}, value: {design.traits[0]}}}")
        casting.doubts.append(f"If {found[0]!r} names different traits, give --read {widen}")


def _next_stratum(casting: Casting, within: list[str]) -> str | None:
    """The one that explains most, as environments differ more than their replicates do."""
    survey, design = casting.survey, casting.design
    cells, shares = [*within, *design.replicate], {}
    # A date of sowing or of scoring counts too, if the entries recur on each.
    for name in casting.free(LABEL, "remark", filled=0.95):
        if survey.determines([*cells, *design.entry], name, slack=0.1):
            continue
        share = casting.explained(name, within)[0]
        statistic, df = survey.crossing(design.entry, name, within)
        # In a sparse series each trial has only some entries, and then shows by its size and mean.
        large = survey.count(*within, name, *design.entry) >= 20 * survey.count(*within, name)
        sparse = large and share > 0.25 and casting.kinds[name] == LABEL
        sparse = sparse and not _unnamed_grid(casting, within)
        if statistic < 0.4 * df or sparse:
            shares[name] = share
    outermost = [
        name
        for name in shares
        if not any(
            survey.count(other) < survey.count(name) and survey.determines([name], other)
            for other in shares
        )
    ]
    return max(outermost, key=shares.__getitem__, default=None)


def _unnamed_grid(casting: Casting, within: list[str]) -> list[str]:
    survey = casting.survey
    axes = [n for n in casting.free("row", "range", LABEL, "column") if survey.is_whole(n)]
    pairs = [list(pair) for pair in combinations(axes, 2) if _is_grid(survey, within, list(pair))]
    return min(pairs, key=lambda pair: survey.count(*pair), default=[])


def _is_grid(survey: Survey, within: list[str], pair: list[str]) -> bool:
    """Whether two columns give nearly every plot a place of its own, in mostly full rectangles."""
    part = survey.among(survey.known(*pair))
    sides = [part.levels_within(within, name) for name in pair]
    if not part.n or min(map(np.median, sides)) < 1.5:
        return False
    return part.repeats(*within, *pair) <= 0.02 * part.n and part.n >= 0.6 * sides[0] @ sides[1]
