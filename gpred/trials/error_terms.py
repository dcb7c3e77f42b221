"""The errors of a trial's plots: a variance for each environment, and the trend in each field."""

import numpy as np
import pandas as pd

from gpred.errors import listing
from gpred.trials.proposal import MOST_WORK, Choice, Proposal, one_or_list
from gpred.trials.survey import Survey

_LEAST_FOR_VARIANCE = 20  # The records of an environment that has its own error variance.
_MOST_VARIANCES = 500
_LEAST_FOR_FIELD = 40  # Fewer plots say little of their correlation.
_MOST_SPLINES = 30


def add_errors(model: Proposal) -> None:
    where, grid = model.environment, model.design.grid
    survey = model.survey.among(model.survey.known(*where))
    sizes = survey.sizes(*where)
    residual: dict[str, object] = {}
    reasons = []
    apart = _are_large(sizes, _LEAST_FOR_VARIANCE) and len(sizes) <= _MOST_VARIANCES
    apart = apart and not _has_copies(model, survey)
    if where and apart:
        residual["by"] = one_or_list(where)
        reasons.append("Each environment has its own error variance.")
    if grid and _add_rows_and_columns(model, survey):
        suitable = _are_large(sizes, _LEAST_FOR_FIELD) and apart and bool(survey.known(*grid).all())
        narrowest = min(survey.levels_within(where, name).min() for name in grid)
        # A spline takes a fraction of AR1's steps, whose correlations often drift towards 1.
        if suitable and narrowest > 2 and len(sizes) <= _MOST_SPLINES:
            fields = {"by": one_or_list(where)} if where else {}
            model.add("field", {"spline": grid[::-1], **fields}, "A smooth trend over the field.")
        elif narrowest <= 2 and suitable and _suits_ar1(model, survey):
            residual |= {"ar1": grid, "nugget": True}
            reasons.append("Neighbouring plots are alike (AR1 × AR1), beside their own errors.")
        else:
            model.keys["field"] = Choice(grid, "The plots' places, for the report's maps.")
            if suitable and len(sizes) > _MOST_SPLINES:
                model.doubts.append(
                    f"With {len(sizes):,} fields, a smooth trend in each is left out to save time. "
                    "To fit them, add a spline by environment and stages: 2 to the model."
                )
    if residual:
        model.keys["residual"] = Choice(residual, " ".join(reasons))
    if where:
        model.keys["environment"] = Choice(one_or_list(where), "What a trial is, for the report.")


def _are_large(sizes: np.ndarray, least: int) -> bool:
    """One smaller trial should not cost the others their terms."""
    return bool(np.median(sizes) >= least and sizes.min() >= least / 2)


def _has_copies(model: Proposal, survey: Survey) -> bool:
    """A trial that was pasted in twice seems to have no error, and a fit would not converge."""
    trials, results = (
        survey.cells(*model.environment),
        survey.cells(*model.design.entry, model.trait),
    )
    contents = pd.Series(results).groupby(trials).agg(lambda own: np.sort(own).tobytes())
    copied = contents.index[contents.duplicated(keep=False)]
    if not len(copied) or survey.count(model.trait) < 10:
        return False
    firsts = [np.argmax(trials == at) for at in copied]
    labels = [survey.labels[name][survey.codes[name][firsts]] for name in model.environment]
    model.doubts.append(
        f"The environments {listing(map(':'.join, zip(*labels, strict=True)))} have the very same "
        "records, which makes the results look surer than they are. Delete any that is a copy."
    )
    return True


def _add_rows_and_columns(model: Proposal, survey: Survey) -> bool:
    """Add their terms, and say whether they map each environment as one field."""
    where, grid = model.environment, model.design.grid
    placed = survey.among(survey.known(*grid))
    shared = placed.repeats(*where, *grid)
    one_field = shared <= 0.05 * placed.n
    # Some layouts number their rows and columns afresh in each replicate.
    replicate = [*where, *model.design.replicate]
    restarts = not one_field and placed.repeats(*replicate, *grid) <= 0.05 * placed.n
    within = replicate if restarts else where
    for name, lines in zip(grid, ("Rows", "Columns"), strict=True):
        if placed.n >= 2.5 * placed.count(*within, name):
            model.add_independent(name, [*within, name], f"{lines} of the field.")
    if placed.n < survey.n:
        model.doubts.append(
            f"{survey.n - placed.n:,} plots have no row or column, so there is no spatial term. "
            "Fill them in to get one."
        )
    elif shared and not restarts:
        cells = placed.cells(*where, *grid)
        first = cells[np.argmax(np.bincount(cells)[cells] > 1)]
        rows = " and ".join(map(str, placed.rows[cells == first][:2] + 1))
        model.doubts.append(
            f"Some plots share a place in the field, first those in data rows {rows}. Correct "
            "them, or name the columns that tell the fields apart with --environment."
        )
    return one_field and placed.n > 0


def _suits_ar1(model: Proposal, survey: Survey) -> bool:
    """Whether each plot has a place of its own, counted in plots and not in metres."""
    where, grid = model.environment, model.design.grid
    if model.dense_work() > MOST_WORK:
        return False
    steps = [np.diff(np.unique(survey.numbers[name])) for name in grid]
    counted = all(len(own) and np.median(own) == 1 for own in steps)
    return counted and all(map(survey.is_whole, grid)) and not survey.repeats(*where, *grid)
