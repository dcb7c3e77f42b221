"""The textbook formulas, with full matrices and no shortcuts, that the fast paths are held to."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

import gpred


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def loglik(y, X, V, reml=True):
    try:
        L = np.linalg.cholesky(V)
    except np.linalg.LinAlgError:
        return -np.inf
    Q, R = np.linalg.qr(np.linalg.solve(L, X))
    white = np.linalg.solve(L, y)
    deviance = 2 * np.log(L.diagonal()).sum() + ((white - Q @ (Q.T @ white)) ** 2).sum()
    if reml:
        deviance += 2 * np.log(np.abs(R.diagonal())).sum()
    return -0.5 * (deviance + (len(y) - X.shape[1] * reml) * np.log(2 * np.pi))


def gls(y, X, V):
    inverse = np.linalg.inv(V)
    covariance = np.linalg.inv(X.T @ inverse @ X)
    P = inverse - inverse @ X @ covariance @ X.T @ inverse
    return SimpleNamespace(
        beta=covariance @ X.T @ inverse @ y, covariance=covariance, P=P, inverse=inverse
    )


def derivatives(model):
    """Each Vₖ of a Model."""
    return [
        dense(term.Z) @ np.kron(np.array(term.kernel), basis) @ dense(term.Z).T
        for term in model.components
        for basis in term.jacobian(model.scale)
    ]


def kernel(rng, size, rank=None, prefix="g"):
    """A labelled, centred and so singular kernel."""
    W = rng.standard_normal((size, rank or 2 * size))
    W -= W.mean(axis=0)
    ids = [f"{prefix}{at}" for at in range(size)]
    return gpred.as_kernel(pd.DataFrame(W @ W.T / W.shape[1], index=ids, columns=ids))


def effects(rng, K, d=1):
    values, vectors = np.linalg.eigh(np.array(K))
    return vectors * np.sqrt(np.maximum(values, 0)) @ rng.standard_normal((len(K), d))


def trial(seed=0, lines=25, records=70, rank=None):
    """Unbalanced records of two traits. The last three lines have none."""
    rng = np.random.default_rng(seed)
    K = kernel(rng, lines, rank)
    line, block = rng.integers(lines - 3, size=records), rng.integers(6, size=records)
    u = effects(rng, K, 2) @ [[1.2, 0.5], [0, 0.8]]
    y = (
        u[line]
        + rng.standard_normal((6, 2))[block]
        + rng.standard_normal((records, 2)) @ [[1, 0.3], [0, 1]]
    )
    data = {
        "id": K.ids[line],
        "block": [f"b{at}" for at in block],
        "x": rng.standard_normal(records),
    }
    data |= {"env": rng.choice(["E1", "E2"], records), "w": rng.uniform(0.5, 2, records)}
    return pd.DataFrame(data | {"y": 10 + y[:, 0], "z": y[:, 1]}), K


def hybrids(seed=0, females=7, males=6, records=60):
    rng = np.random.default_rng(seed)
    F, M = kernel(rng, females, prefix="f"), kernel(rng, males, prefix="m")
    i, j = rng.integers(females - 1, size=records), rng.integers(males, size=records)
    y = effects(rng, F)[i, 0] + effects(rng, M)[j, 0] + rng.standard_normal((females, males))[i, j]
    return pd.DataFrame({"f": F.ids[i], "m": M.ids[j], "y": y + rng.standard_normal(records)}), F, M
