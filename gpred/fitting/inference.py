"""Standard errors of the parameters and of functions of them, heritability, and tests."""

from collections.abc import Callable
from itertools import product
from math import comb
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from gpred.engines.base import State
from gpred.engines.targets import prior_covariance
from gpred.errors import ModelError, warn
from gpred.estimators.region import Region
from gpred.fitting.candidates import by_columns
from gpred.model.model import Model
from gpred.model.term import Term

if TYPE_CHECKING:
    from gpred.fitting.result import Fit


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


def record_variances(term: Term, sigma_of: np.ndarray) -> np.ndarray:
    """Each observation's variance from one term at the parameters ``sigma_of``."""
    if sparse.issparse(term.Z):
        return prior_covariance([term], sigma_of, [{term.name: term.Z}])[:, 0, 0]
    centred = term.Z - term.Z.mean(axis=0)  # The mean of uncentred markers is no variance.
    return np.einsum("ij,ji->i", centred, term.spread(centred, term.sigma(sigma_of)))


def variance_shares(model: Model) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each trait and environment, what each parameter adds to the genetic and total variance.

    That is the mean diagonal of its Vₖ, so a kernel of inbred lines counts twice its variance.
    """
    words, group = [list(model.traits)], model.trait
    for name in by_columns([term for term in model.components if term.coding is not None]):
        assert model.rows is not None
        factor = model.rows.factors[name].take(model.record).present()
        words.append(list(factor.levels))
        group = np.where(
            (group < 0) | (factor.codes < 0), -1, group * len(factor.levels) + factor.codes
        )
    labels = [":".join(w[len(words) > 1 and len(model.traits) == 1 :]) for w in product(*words)]
    counts = np.bincount(group + 1, minlength=len(labels) + 1)[1:]
    k = len(model.names)
    total, genetic = np.zeros((len(labels), k)), np.zeros(k, dtype=bool)
    for term in model.components:
        for at in term.parameters:
            variances = record_variances(term, np.arange(k) == at)
            total[:, at] = np.bincount(group + 1, variances, len(labels) + 1)[1:] / np.maximum(
                counts, 1
            )
        own = np.ones(term.d, dtype=bool)
        if term.coding is not None and term.coding.combine == "correlated":
            slopes = len(term.coding.slopes) + term.coding.intercept
            own = np.arange(term.d) // slopes % len(term.coding.factors) == 0
        genetic[term.parameters] = term.genetic & (term.gradient(np.outer(own, own) * 1.0) > 0)
    return {
        label: (row * genetic, row)
        for label, row, n in zip(labels, total, counts, strict=True)
        if n
    }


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


def wald_tests(model: Model, beta: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    rows = []
    for (trait, name), own in model.fixed_columns().items():
        statistic = beta[own] @ np.linalg.solve(covariance[np.ix_(own, own)], beta[own])
        rows.append((name, model.traits[trait], len(own), statistic, chdtrc(len(own), statistic)))
    table = pd.DataFrame(rows, columns=["term", "trait", "df", "chisq", "p"]).set_index("term")
    return table if len(model.traits) > 1 else table.drop(columns="trait")


def likelihood_ratio(reduced: "Fit", full: "Fit") -> pd.Series:
    """Test a model against a larger one that contains it: ``statistic``, ``df``, ``p``.

    A variance that the reduced model lacks is tested on its boundary, so p comes from a mixture of
    chi-squares; ``boundary`` counts those variances. REML fits must have the same fixed effects.
    """
    if reduced._parameters > full._parameters:
        reduced, full = full, reduced
    small, large = reduced._model, full._model
    if np.isnan([reduced.loglik, full.loglik]).any():
        raise ModelError(
            "A fit by sampling or by the iterative engine has no likelihood to compare."
        )
    if small.reml != large.reml or any(
        f._options.control.subspace is not None for f in (reduced, full)
    ):
        raise ModelError("Both fits must be by REML, or both by ML, with no subspace.")
    orders = [np.lexsort([m.response, m.trait]) for m in (small, large)]
    if not np.array_equal(small.response[orders[0]], large.response[orders[1]]):
        raise ModelError(
            f"The fits use different records ({small.n:,} and {large.n:,}), so their likelihoods "
            "cannot be compared. Fit both to the records that each can use."
        )
    if small.reml and not _same_fixed_effects(small, large):
        raise ModelError(
            "REML likelihoods with different fixed effects cannot be compared. Refit both with "
            "reml=False, or use wald()."
        )
    df, statistic = full._parameters - reduced._parameters, 2 * (full.loglik - reduced.loglik)
    if not (reduced.converged and full.converged):
        warn("A fit in this likelihood-ratio test did not converge, so the test is not reliable.")
    elif not df or statistic < -1e-4:
        raise ModelError(
            "Neither model contains the other, so there is no test. Compare their aic."
        )
    statistic = statistic if statistic > 1e-8 else 0.0
    added = int(np.clip(_added_variances(reduced, full), 0, df))
    tails = [chdtrc(df - i, statistic) if df > i else statistic == 0 for i in range(added + 1)]
    p = sum(comb(added, i) * tail for i, tail in enumerate(tails)) / 2**added
    return pd.Series({"statistic": statistic, "df": df, "boundary": added, "p": p}, dtype=object)


def _same_fixed_effects(one: Model, other: Model) -> bool:
    """The same columns in any order; a change of coding would shift the likelihood too."""
    if one.p != other.p:
        return False
    prints = [
        np.sort(np.column_stack([m.X.T @ m.response, (m.X * m.X).sum(axis=0)]), axis=0)
        for m in (one, other)
    ]
    return bool(
        np.allclose(prints[0], prints[1], rtol=1e-9, atol=1e-12 * np.abs(one.response).sum())
    )


def _added_variances(reduced: "Fit", full: "Fit") -> int:
    """A variance that is only split, as by environment, is not on a boundary."""

    def count(fit: "Fit", term: Term, shared: bool) -> float:
        live = (fit._outcome.free | (fit._theta != 0))[term.pattern.diagonal()].sum()
        return live / (len(term.coding.by_levels) or 1) if shared and term.coding else live

    names = [{term.name for term in fit._model.components} for fit in (reduced, full)]
    small, large = (
        sum(count(fit, term, term.name in names[0] & names[1]) for term in fit._model.components)
        for fit in (reduced, full)
    )
    return round(large - small)
