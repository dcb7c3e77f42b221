"""The diagonal of P, which is the variance of each entry of Py.

1 / Pᵢᵢ is the error variance of predicting record i from all the others.
"""

from contextlib import suppress
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse

from gpred.engines.base import Solution
from gpred.engines.blocked.plan import plan_blocks
from gpred.engines.woodbury.engine import order
from gpred.errors import MemoryLimitError
from gpred.fitting.options import Options
from gpred.fitting.registry import make_engine
from gpred.linalg.dense import chunks, dot
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite, Term

if TYPE_CHECKING:
    from gpred.engines.blocked.solution import BlockedSolution
    from gpred.engines.dense.engine import DenseState
    from gpred.engines.equations.direct.engine import SparseState

_FEW_RECORDS = 3000  # Up to this many, a solve for each record is quick on any engine.
_FEW_EQUATIONS = 200
_MOST_SOLVES = 20_000


def unit_columns(n: int, rows: np.ndarray) -> np.ndarray:
    """The columns of the identity for some records."""
    units = np.zeros((n, len(rows)))
    units[rows, np.arange(len(rows))] = 1.0
    return units


def exact_diagonal(state: Solution, engine: str) -> np.ndarray | None:
    """From a factorised model; None if the only way is a solve for each of very many records."""
    model = state.model
    if engine == "blocked":
        return _by_blocks(cast("BlockedSolution", state))
    if engine in ("sparse", "iterative"):
        return _from_selected_inverse(cast("SparseState", state))
    if engine in ("dense", "banded"):
        return cast("DenseState", state).projection_diagonal.copy()
    if engine == "woodbury" and model.n > _FEW_RECORDS and _has_large_factors(model):
        with suppress(MemoryLimitError, NotPositiveDefinite):
            return _from_selected_inverse(make_engine("sparse", model, Options()).at(state.theta))
    if model.n > _FEW_RECORDS and (blocked := _as_blocked(state)):
        return _by_blocks(blocked)
    if model.n > _MOST_SOLVES:
        return None
    parts = (np.arange(model.n)[part] for part in chunks(model.n, 2**23 // model.n))
    return np.concatenate([state.quadratic([unit_columns(model.n, own)]).ravel() for own in parts])


def _has_large_factors(model: Model) -> bool:
    """Whether the terms are independent, with too many levels for blocks to be quick."""
    return all(term.independent for term in model.terms) and order(model)[0] > _FEW_EQUATIONS


def _as_blocked(state: Solution) -> "BlockedSolution | None":
    """Where records far outnumber their effects, factorising again costs less than the solves."""
    model = state.model
    if not all(sparse.issparse(term.Z) for term in model.terms):
        return None
    plan = plan_blocks(model)
    if plan.operations + float(model.p) ** 3 > min(model.n, _MOST_SOLVES) ** 3 / 4:
        return None
    try:
        return make_engine("blocked", model, Options(), plan=plan).at(state.theta)
    except (MemoryLimitError, NotPositiveDefinite):
        return None


def _by_blocks(state: "BlockedSolution") -> np.ndarray:
    """Each block of P is B⁻¹ − B⁻¹ZWZ'B⁻¹."""
    diagonal = np.empty(state.model.n)
    for rows, factor in zip(state.blocks, state.factors, strict=True):
        used = np.unique(state.crossing.columns[:, rows])
        Z, W = state.crossing.Z[rows][:, used], state.W[np.ix_(used, used)]
        inverse = state.block_inverse(factor)
        left, middle = (Z.T @ inverse, W) if len(used) < len(rows) else (inverse, Z @ (Z @ W).T)
        diagonal[rows] = inverse.diagonal() - np.einsum("ij,ij->j", left, dot(middle, left))
    return diagonal


def _from_selected_inverse(state: "SparseState") -> np.ndarray:
    """P = R⁻¹ − R⁻¹(WC⁻¹W')R⁻¹, and R⁻¹ reaches no further than a unit's own records."""
    from gpred.linalg.products import outer_sandwich, with_values

    weights, (W, transposed) = state.system.R_inverse, state.matrix.design(state.system)
    inverse = with_values(state.matrix.pattern, state.factor.inverse[state.matrix.slots])
    hat = with_values(weights, outer_sandwich(weights, W, inverse, transposed))
    return weights.diagonal() - ((weights @ hat) * weights).sum(axis=1)


def error_variances(model: Model, theta: np.ndarray) -> np.ndarray:
    """The diagonal of R, the spatial errors included."""
    parts = (_squares(t) @ _priors(t, theta) for t in model.components if t.is_error)
    return sum(parts, np.zeros(model.n))


def approximate_diagonal(model: Model, theta: np.ndarray) -> np.ndarray:
    """With no solve: as if each of a record's effects were estimated alone, from its own records.

    This has the large differences, from weights, small groups and unreplicated lines. It leaves
    out relatives, and so is right only up to a factor, which studentising removes.
    """
    designs = [(_squares(t), _priors(t, theta)) for t in model.terms if not t.is_error]
    errors = error_variances(model, theta)
    total = sum((squares @ priors for squares, priors in designs), errors)
    errors = np.maximum(errors, 1e-6 * total)
    variances = errors.copy()
    for squares, priors in [*designs, (model.X_sparse**2, np.full(model.p, np.inf))]:
        row = np.repeat(np.arange(model.n), np.diff(squares.indptr))
        own = squares.data / errors[row]
        whole = np.bincount(squares.indices, own, len(priors))[squares.indices]
        with np.errstate(divide="ignore", invalid="ignore"):
            from_others = whole - own + 1 / priors[squares.indices]
            variances += np.bincount(row, np.where(own > 0, squares.data / from_others, 0), model.n)
    return 1 / variances


def _squares(term: Term) -> sparse.csr_array:
    return sparse.csr_array(term.Z_recorded) ** 2


def _priors(term: Term, theta: np.ndarray) -> np.ndarray:
    """The variance of each effect of each recorded level."""
    levels = term.kernel.entries(term.recorded, term.recorded)
    return np.outer(levels, np.maximum(term.sigma(theta).diagonal(), 0)).ravel()
