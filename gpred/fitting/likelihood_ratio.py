"""The likelihood-ratio test, with variances on their boundary (Self and Liang 1987)."""

from math import comb

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from gpred.errors import ModelError, warn
from gpred.fitting.fitted import FittedModel
from gpred.fitting.result import Fit, fitted_model
from gpred.model.fixed import residuals_from
from gpred.model.identify import probes
from gpred.model.model import Model


def likelihood_ratio(reduced: Fit, full: Fit) -> pd.Series:
    """Test a model against a larger one that contains it.

    A variance that the reduced model lacks is tested on its boundary, so p comes from a mixture of
    chi-squares.

    Parameters
    ----------
    reduced, full : Fit
        Fits to the same records. REML fits must have the same fixed effects.

    Returns
    -------
    pandas.Series
        The ``statistic``, its ``df`` and ``p``, and the count of variances on the ``boundary``.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> data = pd.DataFrame({"line": list("AABBCC"), "y": [1, 2, 4, 5, 8, 10]})
    >>> full = gpred.fit("y ~ 1", data, {"line": gpred.Random("line")})
    >>> test = gpred.likelihood_ratio(gpred.fit("y ~ 1", data), full)
    >>> print(test["df"], test["boundary"], round(test["p"], 3))
    1 1 0.008
    """
    return _test(*sorted(map(fitted_model, (reduced, full)), key=lambda fit: fit.parameter_count))


def _test(reduced: FittedModel, full: FittedModel) -> pd.Series:
    small, large = reduced.model, full.model
    if np.isnan([reduced.estimate.loglik, full.estimate.loglik]).any():
        raise ModelError(
            "A fit by sampling or by the iterative engine has no likelihood to compare."
        )
    if (small.liability is None) != (large.liability is None):
        raise ModelError("The likelihoods of a threshold and a normal model cannot be compared.")
    if small.reml != large.reml or any(
        f.options.control.subspace is not None for f in (reduced, full)
    ):
        raise ModelError("Both fits must be by REML, or both by ML, with no subspace.")
    if reduced.options.control.positive or full.options.control.positive:
        raise ModelError("A fit with positive is not at its maximum. Fit both without that.")
    orders = _aligned(small, large)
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
    df, statistic = (
        full.parameter_count - reduced.parameter_count,
        2 * (full.estimate.loglik - reduced.estimate.loglik),
    )
    if not (reduced.estimate.converged and full.estimate.converged):
        warn("A fit in this likelihood-ratio test did not converge, so the test is not reliable.")
    elif not df or statistic < -1e-4:
        raise ModelError(
            "Neither model contains the other, so there is no test. Compare their aic."
        )
    statistic = statistic if statistic > 1e-8 else 0.0
    bounded = full.options.control.constrain and full.outcome.free.any()
    added = int(np.clip(_on_boundary(reduced, full, orders), 0, df)) if bounded else 0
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


def _aligned(small: Model, large: Model) -> list[np.ndarray]:
    """An order of each model's observations in which they are the same ones."""
    if np.array_equal(small.response, large.response):
        return [np.arange(small.n)] * 2
    orders = []
    for model, other in ((small, large), (large, small)):
        assert model.rows is not None and other.rows is not None
        rows = model.rows.take(model.record)
        keys = [
            rows.factors[n].labels().astype(str)
            for n in sorted(rows.factors.keys() & other.rows.factors)
        ]
        keys += [rows.covariates[n] for n in sorted(rows.covariates.keys() & other.rows.covariates)]
        orders.append(np.lexsort([*keys, model.response, model.trait]))
    return orders


def _on_boundary(reduced: FittedModel, full: FittedModel, orders: list[np.ndarray]) -> int:
    """How many variances the full model must set to zero to become the reduced one.

    Its parameters are solved for from products with the reduced model's V, so the count depends on
    what the terms are and not on their names. A variance that is only split is on no boundary.
    """
    small, large, free = reduced.model.unfitted(), full.model.unfitted(), full.outcome.free
    added = int((free & large.is_variance).sum() - (reduced.outcome.free & small.is_variance).sum())
    if not large.linear:  # Loadings and correlations are zero inside their range.
        return added
    general = small.scale * (small.equal_shares * (1 + probes(len(small.scale), 1)[0]) + 0.003)
    theta = np.where(reduced.outcome.free, general, reduced.theta)
    cleared, (ours, theirs) = residuals_from(large.X), orders
    there, back = theirs[np.argsort(ours)], ours[np.argsort(theirs)]
    units = np.sqrt(np.bincount(large.trait, large.y**2) / np.bincount(large.trait))[large.trait]
    blocks = []
    for probe in probes(large.n, 2 + min(max(term.d for term in large.components), 30)):
        probe = cleared(probe / units)
        wanted = small.covariance_times(probe[there], theta)[back]
        both = cleared(np.column_stack([large.variates(probe, full.theta), wanted]))
        both[:, -1] -= both[:, :-1] @ np.where(free, 0, full.theta)
        blocks.append(np.linalg.qr(both / units[:, None], mode="r"))
    images, wanted = np.vstack(blocks)[:, :-1] * large.scale, np.vstack(blocks)[:, -1]
    x = full.theta / large.scale
    x[free] = np.linalg.lstsq(images[:, free], wanted)[0]
    if np.linalg.norm(images[:, free] @ x[free] - wanted) > 1e-4 * np.linalg.norm(wanted):
        warn(
            "The smaller model's covariance does not seem to be a case of the larger's, so this "
            "test is not reliable. Compare their aic."
        )
        return added
    live = [np.flatnonzero(free[block.diagonal()]) for block in large.blocks]
    matrices = [x[b[np.ix_(own, own)]] for b, own in zip(large.blocks, live, strict=True)]
    return sum(int((np.linalg.eigvalsh(matrix) < 1e-5).sum()) for matrix in matrices if matrix.size)
