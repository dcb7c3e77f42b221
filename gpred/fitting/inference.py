"""Standard errors of the parameters, and of functions of them."""

from collections.abc import Callable

import numpy as np

from gpred.engines.base import State
from gpred.estimators.region import Region
from gpred.model.term import Term


def inverse_information(
    state: State, region: Region, theta: np.ndarray, expected: bool
) -> np.ndarray:
    """The covariance of θ, given the boundaries that it is on. What cannot move has none."""
    scale = state.model.scale
    basis = region.directions(theta / scale) * scale[:, None]
    if not basis.size:
        return np.zeros((len(theta), len(theta)))
    information = state.expected_information() if expected else state.average_information
    reduced = basis.T @ information @ basis
    definite = np.isfinite(reduced).all() and (reduced.diagonal() > 1e-300).all()
    if definite:
        unit = reduced.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(reduced * unit * unit[:, None])
    if not definite or values[0] < 1e-11:
        # The average information depends on y, and can be singular where the expected one is not.
        nothing = np.full((len(theta), len(theta)), np.nan)
        return nothing if expected else inverse_information(state, region, theta, True)
    root = basis @ (vectors * unit[:, None]) / np.sqrt(values)
    return root @ root.T


def delta_method(
    function: Callable[[np.ndarray], float], theta: np.ndarray, covariance: np.ndarray
) -> tuple[float, float]:
    """A function's value and standard error, from central differences."""
    gradient = np.zeros(len(theta))
    for at in np.flatnonzero(covariance.diagonal() != 0):
        step = np.zeros(len(theta))
        step[at] = 1e-5 * min(np.sqrt(covariance[at, at]), abs(theta[at]) or np.inf)
        gradient[at] = (function(theta + step) - function(theta - step)) / (2 * step[at])
    variance = float(gradient @ covariance @ gradient) if covariance.any() else np.nan
    return float(function(theta)), float(np.sqrt(max(variance, 0.0)))


def correlations(
    term: Term, summarise: Callable[[Callable[[np.ndarray], float]], dict[str, float]]
) -> dict[str, np.ndarray]:
    """A term's correlations and their standard errors, as matrices."""
    table = {"estimate": np.zeros((term.d, term.d)), "se": np.full((term.d, term.d), np.nan)}
    for a, b in np.argwhere(np.triu(term.pattern >= 0)):

        def correlation(theta: np.ndarray, a: int = a, b: int = b) -> float:
            variances = theta[term.pattern[a, a]] * theta[term.pattern[b, b]]
            return theta[term.pattern[a, b]] / np.sqrt(variances) if variances > 0 else np.nan

        figures = summarise(correlation)
        table["estimate"][a, b] = table["estimate"][b, a] = np.round(figures["estimate"], 14)
        table["se"][a, b] = table["se"][b, a] = figures["se"] if a != b else np.nan
    return table
