"""Random calls, and their kernels by the plain formulas."""

import numpy as np


def calls(n=40, m=120, missing=0.05, ploidy=2, seed=0):
    rng = np.random.default_rng(seed)
    M = rng.binomial(ploidy, rng.uniform(0.1, 0.9, m), (n, m)).astype(float)
    M[rng.random((n, m)) < missing] = np.nan
    M[0], M[1] = 0, ploidy
    return M


def additive(M, ploidy=2, p=None, weights=1.0):
    p = np.nanmean(M, axis=0) / ploidy if p is None else p
    W = np.nan_to_num(M - ploidy * p)
    return (W * weights) @ W.T / (ploidy * np.sum(weights * p * (1 - p)))


def dominance(M, method="su"):
    p = np.nanmean(M, axis=0) / 2
    q = 1 - p
    if method == "su":
        values, scale = [-2 * p * q, 1 - 2 * p * q, -2 * p * q], 2 * p * q * (1 - 2 * p * q)
    else:
        values, scale = [-2 * p**2, 2 * p * q, -2 * q**2], (2 * p * q) ** 2
    H = np.select([M == 0, M == 1, M == 2], values)
    return H @ H.T / scale.sum()


def close(kernel, matrix):
    assert np.abs(np.asarray(kernel) - matrix).max() < 1e-11
