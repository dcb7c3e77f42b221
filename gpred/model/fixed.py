"""Fixed effects of full rank, and a response centred on them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpred.errors import ModelError, listing
from gpred.linalg.dense import dot, solve_upper, thin_qr
from gpred.model.formula import is_wide
from gpred.model.model import Aliased, Model
from gpred.model.term import Design


def independent_columns(X: np.ndarray) -> np.ndarray:
    """Which columns are not combinations of earlier ones."""
    norms = np.sqrt(np.einsum("ij,ij->j", X, X))
    if X.shape[1] <= 1:
        return norms > 0
    R = thin_qr(X)[1] / np.where(norms > 0, norms, 1)
    if len(R) == X.shape[1] and np.abs(R.diagonal()).min() > 1e-9:
        return np.ones(X.shape[1], dtype=bool)
    # Past an aliased column R's diagonal means nothing, so orthogonalise one column at a time.
    keep, basis = np.zeros(X.shape[1], dtype=bool), np.zeros((len(R), 0))
    for at, vector in enumerate(R.T):
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if (size := np.linalg.norm(vector)) > 1e-9:
            keep[at], basis = True, np.column_stack([basis, vector / size])
    return keep


def with_full_rank(model: Model) -> tuple[Model, np.ndarray]:
    """The model without aliased columns and with y centred, and which columns it kept.

    ``model.y`` comes in as the response itself.
    """
    X = model.X if is_wide(model.n, model.p) else model.X_dense
    if is_wide(model.n, model.p):
        from gpred.linalg import aliasing

        keep = aliasing.independent_columns(X := sparse.csr_array(X))
    else:
        keep = independent_columns(X)
    keep &= ~_aliased_but_for_rounding(X, keep)
    notes, kept, aliased = model.notes, np.flatnonzero(keep), None
    if len(lost := np.flatnonzero(~keep).tolist()):
        aliased = Aliased(
            sparse.csr_array(X[:, lost]),
            tuple(model.fixed_terms[at] for at in lost),
            tuple(model.fixed_trait[at] for at in lost),
        )
        X, names = X[:, kept], map(model.fixed_label, lost)
        notes += (
            f"Aliased fixed effects are dropped, as others explain them: {listing(names, 20)}.",
        )
    full_rank = replace(
        model,
        X=X,
        fixed_names=tuple(model.fixed_names[at] for at in kept),
        fixed_terms=tuple(model.fixed_terms[at] for at in kept),
        fixed_trait=tuple(model.fixed_trait[at] for at in kept),
        notes=notes,
        aliased=aliased,
    )
    offset = _rough_fit(full_rank)
    centred = replace(full_rank, y=model.y - X @ offset, offset=offset)
    _check_traits(centred, model.y)
    return centred, keep


def _aliased_but_for_rounding(X: Design, keep: np.ndarray) -> np.ndarray:
    """Covariates that earlier ones explain to their last digit, as shares that sum to 1 do.

    No one threshold would serve, since a year explains its square more closely than that.
    """
    lost = np.zeros(X.shape[1], dtype=bool)
    if keep.sum() < 3 or X.shape[0] < keep.sum() + 5:
        return lost
    if sparse.issparse(X):
        fractional = np.bincount(X.indices, X.data != np.rint(X.data), X.shape[1]) > 0
    else:
        fractional = (np.rint(X) != X).any(axis=0)
    own = np.flatnonzero(keep & fractional)
    if len(own) < 2 or len(own) * X.shape[0] > 1e8:
        return lost
    columns = X[:, own].toarray() if sparse.issparse(X) else X[:, own]
    left = residuals_from(X[:, np.flatnonzero(keep & ~fractional)])(columns)
    spread, R = np.linalg.norm(left, axis=0), thin_qr(left)[1]
    for at in np.flatnonzero(np.abs(R.diagonal()) < 0.05 * spread):
        earlier = np.flatnonzero(~lost[own[:at]])
        used = np.append(earlier, at)
        weights = np.append(-np.linalg.lstsq(R[:, earlier], R[:, at])[0], 1.0)
        involved = np.abs(weights) * spread[used] > 0.05 * spread[at]
        errors = np.abs(weights[involved]) * [_last_digit(columns[:, j]) for j in used[involved]]
        allowed = np.minimum(errors, 10 * errors.min()).sum()
        lost[own[at]] = np.abs(left[:, used] @ weights).max() <= allowed
    return lost


def _last_digit(values: np.ndarray) -> float:
    """The unit that values were rounded to, in decimals or in single precision; otherwise 0."""
    size = np.abs(values).max()
    for places in range(1, 10 - int(np.log10(size))):
        if np.abs(values - values.round(places)).max() <= 1e-14 * size:
            return 10.0**-places
    for digits in range(3, 9):
        if all(float(f"{value:.{digits}g}") == value for value in values[:200].tolist()):
            return size * 10.0 ** (1 - digits)
    return 1.2e-7 * size if (values.astype(np.float32) == values).all() else 0.0


def _rough_fit(model: Model) -> np.ndarray:
    if not model.p:
        return np.zeros(0)
    if not sparse.issparse(model.X):
        Q, R = thin_qr(model.X)
        return solve_upper(R, dot(Q.T, model.y))
    from gpred.linalg.least_squares import sparse_least_squares

    return sparse_least_squares(model.X, model.y, rough=True)


def residuals_from(X: Design) -> Callable[[np.ndarray], np.ndarray]:
    """A function that gives the residuals of columns from their least squares on X."""
    if sparse.issparse(X) and X.shape[1]:
        from gpred.linalg.least_squares import sparse_least_squares

        return lambda columns: columns - X @ sparse_least_squares(X, columns, rough=True)
    basis = thin_qr(X.toarray() if sparse.issparse(X) else X)[0]
    return lambda columns: columns - dot(basis, dot(basis.T, columns))


def _check_traits(model: Model, response: np.ndarray) -> None:
    for at, name in enumerate(model.traits):
        rows, effects = model.trait == at, model.fixed_trait.count(at)
        values = response[rows]
        if len(values) <= effects or not len(values):
            raise ModelError(
                f"The trait {name!r} has {len(values):,} usable records, too few for its fixed "
                "effects: none is left to estimate a variance. Use fewer fixed effects."
            )
        if values.min() == values.max():
            raise ModelError(f"The trait {name!r} is constant: every record is {values[0]:g}.")
        if np.abs(model.y[rows]).max() <= 1e-13 * np.abs(values).max():
            raise ModelError(
                f"The fixed effects explain the trait {name!r} exactly, so it has no variance "
                "left. Is the trait, or a copy of it, among them?"
            )


def subset(model: Model, rows: np.ndarray) -> tuple[Model, np.ndarray]:
    """The model of some observations, and which fixed effects they can still estimate."""
    raw = replace(
        model,
        y=model.response[rows],
        X=model.X[rows],
        terms=tuple(term.rows(rows) for term in model.terms),
        residual=None if model.residual is None else model.residual.rows(rows),
        trait=model.trait[rows],
        record=model.record[rows],
        observed=model.response[rows],
        notes=(),
    )
    return with_full_rank(raw)
