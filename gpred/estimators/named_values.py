"""The values that a user fixes or starts from, by name, as a vector of parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.errors import ModelError, nearest
from gpred.model.model import Model
from gpred.model.term import Term


def named_values(model: Model, given: Any, what: str) -> np.ndarray:
    """θ with NaN for what is not given: by parameter, by term (a matrix), or all in order."""
    theta = np.full(len(model.is_variance), np.nan)
    if given is None:
        return theta
    if isinstance(given, pd.DataFrame) and "estimate" in given:
        given = given["estimate"]
    if not isinstance(given, Mapping | pd.Series):
        if np.shape(given) != theta.shape:
            raise ModelError(
                f"{what} needs names, or a value for each of {', '.join(model.names)}."
            )
        given = dict(zip(model.names, given, strict=True))
    terms = {term.name: term for term in model.components}
    for name, value in _for_every_field(model, given).items():
        if name not in model.names and name not in terms:
            options = dict.fromkeys([*model.names, *terms])
            raise ModelError(
                f"{what} names {name!r}, which the model lacks. {nearest(name, options)}"
            )
        at: int | slice | np.ndarray
        try:
            if name in model.names:
                theta[at := model.names.index(str(name))] = np.asarray(value, dtype=float).item()
            else:
                theta[at := terms[name].parameters] = _matrix(terms[name], value)
        except (TypeError, ValueError, KeyError) as error:
            raise ModelError(f"{what} has no usable value for {name!r}: {error}") from None
        if not np.isfinite(theta[at]).all():
            raise ModelError(f"{what} gives {name!r} a value that is not a finite number.")
    return theta


def _for_every_field(model: Model, given: Any) -> dict[Any, Any]:
    """A name such as rho_col stands for rho_col[A], rho_col[B] and so on, unless they are given."""
    shared = {
        name: label
        for term in model.terms
        if term.is_error
        for name, label in zip(
            term.covariance.names(term.name), term.covariance.labels, strict=True
        )
        if label in given
    }
    others = {name: value for name, value in given.items() if name not in shared.values()}
    return {name: given[label] for name, label in shared.items()} | others


def _matrix(term: Term, value: ArrayLike) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        value = value.rename(index=str, columns=str).loc[list(term.effects), list(term.effects)]
    sigma = np.asarray(value, dtype=float)
    sigma = np.diag(sigma) if sigma.ndim == 1 else sigma
    if sigma.shape != (term.d, term.d) or not np.allclose(sigma, sigma.T, atol=0):
        raise ValueError(f"it needs a symmetric matrix for {', '.join(term.effects)}.")
    if sigma[~term.covariance.linked].any():
        raise ValueError("it has a covariance where the model has none.")
    values = term.covariance.from_matrix(sigma)
    if np.abs(term.covariance.matrix(values) - sigma).max() > 1e-3 * np.abs(sigma).max():
        raise ValueError(f"the matrix is not of the form {term.covariance.name!r}.")
    return values


def complete(model: Model, given: np.ndarray, constrain: bool) -> np.ndarray:
    """Fill in what is not given, with an equal share of the variance for each term."""
    unknown = np.isnan(given)
    if unknown.all():
        return model.equal_shares * model.scale
    least, most = model.limits
    if (beyond := (given < least) | (given > most)).any():
        at = int(beyond.argmax())
        raise ModelError(
            f"{model.names[at]!r} must be from {least[at]:g} to {most[at]:g}, not {given[at]:g}."
        )
    x = np.where(unknown, model.equal_shares, given / model.scale)
    for block in model.blocks if constrain else []:
        if unknown[block].all():
            continue
        open_variances = block.diagonal()[unknown[block.diagonal()]]
        for _ in range(40 if len(open_variances) else 0):
            live = x[block.diagonal()] != 0
            if np.linalg.eigvalsh(x[block][np.ix_(live, live)])[0] > 1e-3:
                break
            x[open_variances] *= 1.5
        values = np.linalg.eigvalsh(x[block])
        if values[0] < -1e-9 * abs(values[-1]):
            name = model.names[block[0, 0]].split("[")[0]
            raise ModelError(
                f"The values given for {name!r} are no covariance: a variance is negative, or a "
                "correlation is beyond ±1."
            )
    return np.where(unknown, x * model.scale, given)
