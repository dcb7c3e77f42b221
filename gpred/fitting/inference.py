"""Standard errors of the parameters, and of functions of them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gpred.engines.base import State
from gpred.estimators.region import Region
from gpred.model.term import Term


def inverse_information(
    state: State, region: Region, theta: np.ndarray, expected: bool
) -> np.ndarray:
    """The covariance of θ, given the boundaries that it is on. What cannot move has none."""
    if not region.directions(theta / region.scale, reported=True).size:
        return np.zeros((len(theta), len(theta)))
    information = state.expected_information() if expected else state.average_information
    if (covariance := inverted(information, region, theta)) is not None:
        return covariance
    # The average information depends on y, and can be singular where the expected one is not.
    nothing = np.full((len(theta), len(theta)), np.nan)
    return nothing if expected else inverse_information(state, region, theta, True)


def inverted(information: np.ndarray, region: Region, theta: np.ndarray) -> np.ndarray | None:
    """The inverse within the directions that θ can move in; None if it is not definite there."""
    basis = region.directions(theta / region.scale, reported=True) * region.scale[:, None]
    reduced = basis.T @ information @ basis
    if not (np.isfinite(reduced).all() and (reduced.diagonal() > 1e-300).all()):
        return None
    unit = reduced.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(reduced * unit * unit[:, None])
    if (values < 1e-11).any():
        return None
    root = basis @ (vectors * unit[:, None]) / np.sqrt(values)
    return root @ root.T


def observed_information(state: State) -> np.ndarray:
    """Minus the second derivatives of the likelihood."""
    model, theta = state.model, state.theta
    information = 2 * state.average_information - state.expected_information()
    for term in (term for term in model.terms if not term.covariance.is_unstructured):
        slopes = state.slopes(term)
        for at in term.parameters:
            step = 1e-6 * model.scale[at] * (np.arange(len(theta)) == at)
            bend = term.gradient(theta + step, slopes) - term.gradient(theta - step, slopes)
            information[at, term.parameters] -= bend / (2 * step[at])
    return (information + information.T) / 2


def delta_method(
    function: Callable[[np.ndarray], ArrayLike], theta: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function's values and their standard errors, from central differences."""
    value, moving = (
        np.asarray(function(theta), dtype=float),
        np.flatnonzero(covariance.diagonal() != 0),
    )
    if not len(moving):
        return value, np.full(value.shape, np.nan)
    slopes = np.empty((len(moving), *value.shape))
    for row, at in enumerate(moving):
        step = np.zeros(len(theta))
        step[at] = 1e-5 * min(np.sqrt(covariance[at, at]), abs(theta[at]) or np.inf)
        slopes[row] = np.subtract(function(theta + step), function(theta - step)) / (2 * step[at])
    variance = (np.tensordot(covariance[np.ix_(moving, moving)], slopes, 1) * slopes).sum(axis=0)
    return value, np.sqrt(np.maximum(variance, 0.0))


def correlations(term: Term, theta: np.ndarray) -> np.ndarray:
    """Σ as correlations. An effect with no variance has none."""
    sigma = term.sigma(theta)
    deviations = np.sqrt(np.where(sigma.diagonal() > 0, sigma.diagonal(), np.nan))
    return np.where(term.covariance.linked, sigma / np.outer(deviations, deviations), 0.0)
