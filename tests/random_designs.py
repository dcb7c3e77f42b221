"""Every method against every other and against a general optimiser, on seeded random designs.

The tests run the first few. ``python -m tests.random_designs 500`` runs the whole check.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize

import gpred
from tests import plain

METHODS = ("emma", "nr", "ai", "em")


def design(seed):
    """Unbalanced, with singular kernels, true zeros, and a scale from 1e-8 to 1e8."""
    rng = np.random.default_rng(seed)
    n, p = rng.integers(20, 90), rng.integers(1, 4)
    X = np.column_stack([np.ones(n), rng.standard_normal((n, p - 1))])
    y, random = X @ rng.standard_normal(p) + rng.standard_normal(n) * rng.choice([0.2, 1, 1]), {}
    for term in range(rng.integers(1, 4)):
        if term == 0 and rng.random() < 0.3:
            Z, K = np.eye(n), plain.kernel(rng, n, rng.integers(3, 2 * n))
        else:
            q = rng.integers(4, n // 2)
            Z = np.eye(q)[
                rng.permutation(
                    np.append(np.arange(q), rng.choice(q, n - q, p=rng.dirichlet(np.ones(q))))
                )
            ]
            K = plain.kernel(rng, q, rng.integers(2, 2 * q)) if rng.random() < 0.6 else np.eye(q)
        y = y + rng.choice([0, 0.3, 1, 3]) * Z @ plain.effects(rng, K)[:, 0]
        random[f"u{term}"] = (Z, np.array(K))
    return y * 10 ** rng.uniform(-8, 8), X, random, bool(rng.random() < 0.7)


def optima(y, X, random, reml, starts):
    """Where L-BFGS-B ends from each start, on the plain likelihood."""
    unit = np.linalg.lstsq(X, y)[1][0] / len(y)
    parts, shift = [Z @ K @ Z.T for Z, K in random.values()] + [np.eye(len(y))], 0.0
    if reml:  # The likelihood of error contrasts, which is finite at a residual of zero too.
        C, shift = null_space(X.T), -0.5 * np.linalg.slogdet(X.T @ X)[1]
        y, X, parts = C.T @ y, np.zeros((C.shape[1], 0)), [C.T @ V @ C for V in parts]

    def objective(x):
        return min(-plain.loglik(y, X, unit * np.tensordot(x, parts, 1), False) - shift, 1e10)

    bounds = [(0, None)] * len(random) + [(1e-11, None)]
    ends = []
    for start in starts:
        x = np.maximum(start / unit, 1e-11)
        for _ in range(3):
            size = np.maximum(x, 1e-3)
            limits = [(low / s, None) for (low, _), s in zip(bounds, size, strict=True)]
            x = (
                size
                * minimize(
                    lambda z, s=size: objective(z * s),
                    x / size,
                    bounds=limits,
                    method="L-BFGS-B",
                    jac="3-point",
                    options={"ftol": 1e-14},
                ).x
            )
        ends.append((-objective(x), x))
    return ends


def verdict(seed):
    """ "agree", or what explains a difference; anything else is an AssertionError."""
    y, X, random, reml = design(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [gpred.fit_arrays(y, X, random, method=method, reml=reml) for method in METHODS]
    assert all(fit.converged for fit in fits), (seed, [fit.converged for fit in fits])
    if unbounded := [fit for fit in fits if "without limit" in " ".join(fit.warnings)]:
        parts = [Z @ K @ Z.T for Z, K in random.values()]
        V = np.tensordot(unbounded[0].varcomp["estimate"][:-1], parts, 1)
        assert not reml and np.linalg.matrix_rank(V) < len(y)
        return (
            f"ML is unbounded at a residual of zero, and {len(unbounded)} "
            "methods end there and say so"
        )
    logliks = [fit.loglik for fit in fits]
    thetas = [fit.varcomp["estimate"].to_numpy() for fit in fits]
    # From each method's answer the optimiser must find nothing better: each is a local optimum.
    for ours, (theirs, _) in zip(logliks, optima(y, X, random, reml, thetas), strict=True):
        assert abs(ours - theirs) < 1e-5, (seed, ours, theirs)
    k, unit = len(random) + 1, np.linalg.lstsq(X, y)[1][0] / len(y)
    others = optima(y, X, random, reml, unit * (np.vstack([np.eye(k), np.ones(k) / k]) + 0.02))
    others = [value for value, x in others if reml or x[-1] > 1e-6]
    if max(logliks + others) - min(logliks) < 1e-5:
        return "agree"
    return "a second local optimum" + (", and the methods agree" if np.ptp(logliks) < 1e-5 else "")


if __name__ == "__main__":
    verdicts = {seed: verdict(seed) for seed in range(int(sys.argv[1]))}
    print(Counter(verdicts.values()), {s: v for s, v in verdicts.items() if v != "agree"}, sep="\n")
