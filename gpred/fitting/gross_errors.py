"""The warning that a fit gives unasked, of records that can hardly be right."""

import numpy as np

from gpred.engines.base import Solution
from gpred.fitting.leverage import approximate_diagonal
from gpred.fitting.outliers import Search, error_groups
from gpred.model.model import Model

# A gross error is this many standard errors out, and this many times as far as any sound record.
_GROSS, _GAP = 10.0, 2.0


def gross_errors(solution: Solution, factorised: bool) -> list[str]:
    """A warning for each trait with a record very far from the rest. Sound data cost a few sums."""
    model = solution.model
    if model.liability is not None:
        return []
    if model.n < 12 or not (_has_far_value(model) or _stands_out(model, solution.Py)):
        return []
    diagonal = approximate_diagonal(model, solution.theta)
    values, p = Search(solution, diagonal, 10 * factorised).studentised()
    messages = []
    for at, trait in enumerate(model.traits):
        own = np.flatnonzero((model.trait == at) & ~np.isnan(values))
        top = own[np.argsort(-np.abs(values[own]))[: 2 + min(len(own) // 10, 50)]]
        sizes = np.abs(values[top])
        ends = (sizes[:-1] > np.maximum(_GROSS, _GAP * sizes[1:])) & (p[top[:-1]] < 1e-4)
        if not ends.any() or _mostly_one_value(model.response[model.trait == at]):
            continue
        gross = top[: np.flatnonzero(ends)[-1] + 1]
        said = " ".join(model.notes)  # A code such as -999 has had its own warning.
        if not all(f"{trait!r} are exactly {y:g}," in said for y in model.response[gross]):
            messages.append(_message(model, trait, gross, sizes[0]))
    return messages


def _has_far_value(model: Model) -> bool:
    """Whether the fixed effects leave a record six deviations out, by a scale that errors spare."""
    for at in range(len(model.traits)):
        y = model.y[model.trait == at] if len(model.traits) > 1 else model.y
        places = [0, len(y) // 4, 3 * len(y) // 4, len(y) - 1]
        least, lower, upper, most = np.partition(y, places)[places].tolist()
        if max(lower - least, most - upper) > 4 * (upper - lower):
            return True
    return False


def _stands_out(model: Model, residuals: np.ndarray) -> bool:
    """Whether some residual is six standard deviations out, or is a sixth of its group's sum."""
    sizes = np.abs(residuals)
    if model.residual is not None and model.residual.d == 1:
        return bool(sizes.max() > sizes.sum() / max(model.n / 7.5, 6))
    group = error_groups(model)
    limits = np.bincount(group, sizes) / np.maximum(np.bincount(group) / 7.5, 6)
    return bool((sizes > limits[group]).any())


def _mostly_one_value(values: np.ndarray) -> bool:
    """As with a rare disease, where every case is far from the rest and none is an error."""
    return bool(np.mean(values == np.median(values)) > 0.5)


def _message(model: Model, trait: str, records: np.ndarray, distance: float) -> str:
    shown = [f"data row {model.record[at] + 1} ({model.response[at]:g})" for at in records[:5]]
    more = f" and {len(records) - 5} more" * (len(records) > 5)
    subject = "A record of {!r} lies" if len(records) == 1 else "Some records of {!r} lie"
    return (
        f"{subject.format(trait)} very far from the rest, by {'up to ' * (len(records) > 1)}"
        f"{min(distance, 1e6):,.0f} standard errors: {', '.join(shown)}{more}. Every result is "
        "affected. Correct what is a slip, or set it to NA; outliers() lists all that stand out."
    )
