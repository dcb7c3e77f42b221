"""The textbook formulas, with full matrices and no shortcuts, that the fast paths are held to.

``model`` builds y, X, Z and V from a table by comparing labels. Of gpred it reads only the fields
of Random and Residual and the entries of the kernels that they name.
"""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular

import gpred


def loglik(y, X, V, reml=True):
    try:
        L = np.linalg.cholesky(V)
    except np.linalg.LinAlgError:
        return -np.inf
    both = solve_triangular(L, np.column_stack([X, y]), lower=True, check_finite=False)
    (Q, R), white = np.linalg.qr(both[:, :-1]), both[:, -1]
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


def model(formula, data, random, residual=None, weights=None):
    """y, X, the terms by name, and as ``parts`` each Vₖ of V = Σ θₖVₖ.

    Observations go trait by trait, and a missing value has none. Nothing else may be missing.
    """
    sides = [each.split("~") for each in listed(formula)]
    fixed = {trait.strip(): right for left, right in sides for trait in left.split("+")}
    rows = [
        row | {"(trait)": trait, "(row)": at}
        for trait in fixed
        for at, row in enumerate(pd.DataFrame(data).to_dict("records"))
        if not pd.isna(row[trait])
    ]
    blocks = [
        fixed_design(right, [row for row in rows if row["(trait)"] == trait])
        for trait, right in fixed.items()
    ]
    terms = {name: random_term(stated, rows, list(fixed)) for name, stated in random.items()}
    terms["residual"] = residual_term(residual or gpred.Residual(), rows, list(fixed), weights)
    return SimpleNamespace(
        y=np.array([row[row["(trait)"]] for row in rows]),
        X=block_diag(*blocks),
        terms=terms,
        parts=np.concatenate([derivatives(t.Z, t.K, t.bases) for t in terms.values()]),
    )


def listed(value):
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def labels(rows, column):
    return sorted({row[column] for row in rows})


def fixed_design(right, rows):
    """X for a sum of columns. The first level of a factor is the baseline, if there is a mean."""
    names = [name.strip() for name in right.split("+")]
    has_mean = "0" not in names
    columns = [[1] * len(rows)] if has_mean else []
    for name in names:
        if name in ("0", "1"):
            continue
        if isinstance(rows[0][name], str):
            levels = labels(rows, name)[has_mean:]
            columns += [[row[name] == level for row in rows] for level in levels]
            has_mean = True
        else:
            columns.append([row[name] for row in rows])
    return np.array(columns, dtype=float).reshape(len(columns), len(rows)).T


def random_term(stated, rows, traits):
    """Z has a column for each effect of each level: a trait, a group, a role and a slope."""
    factors = listed(stated.factor)
    traits = [trait for trait in traits if trait in (listed(stated.traits) or traits)]
    levels, K = levels_of(stated, rows)
    own = [row for row in rows if row["(trait)"] in traits]
    groups = labels(own, stated.by) if stated.by else [None]
    roles = factors if stated.combine == "correlated" else [None]
    slopes = [None] * stated.intercept + listed(stated.slopes)
    effects = list(product(traits, groups, roles, slopes))
    Z = np.zeros((len(rows), len(levels), len(effects)))
    for (i, row), (k, (trait, group, role, slope)) in product(enumerate(rows), enumerate(effects)):
        if row["(trait)"] == trait and row.get(stated.by) == group:
            found = tuple(str(row[name]) for name in ([role] if role else factors))
            Z[i, :, k] = [count(stated.combine, found, level) for level in levels]
            Z[i, :, k] *= row[slope] if slope else 1
    return SimpleNamespace(
        levels=[":".join(level) for level in levels],
        Z=Z.reshape(len(rows), -1),
        K=K,
        bases=bases(len(effects), lambda a, b: stated.covariance == "unstructured"),
    )


def count(combine, found, level):
    """How many times a record with the labels ``found`` has the effect of a level."""
    if combine == "sum":
        return found.count(level[0])
    if combine == "unordered":
        return level in (found, found[::-1])
    if combine == "reciprocal":
        return (level == found) - (level == found[::-1])
    return level == found


def levels_of(stated, rows):
    """A term's levels, each a tuple of labels, and the covariance among them."""
    factors = listed(stated.factor)
    several = isinstance(stated.kernel, list | tuple)
    kernels = stated.kernel if several else [stated.kernel] * len(factors)

    def labelled(K, columns):
        if K is not None:
            return list(K.ids), np.array(K)
        ids = sorted({str(row[name]) for row in rows for name in columns})
        return ids, np.eye(len(ids))

    if stated.combine == "product":
        levels, K = [()], np.ones((1, 1))
        for name, given in zip(factors, kernels, strict=True):
            ids, own = labelled(given, [name])
            levels, K = [(*level, id_) for level in levels for id_ in ids], np.kron(K, own)
        return levels, K
    ids, K = labelled(kernels[0], factors)
    if stated.combine in ("sum", "correlated"):
        return [(id_,) for id_ in ids], K
    pairs = [(i, j) for i in range(len(ids)) for j in range(i, len(ids))]
    levels = [(ids[i], ids[j]) for i, j in pairs]
    if kernels[0] is None:
        return levels, np.eye(len(levels))
    sign = 1 if stated.combine == "unordered" else -1
    entries = [[K[i, k] * K[j, m] + sign * K[i, m] * K[j, k] for k, m in pairs] for i, j in pairs]
    return levels, np.array(entries)


def residual_term(stated, rows, traits, weights):
    """The levels are the units, which are the table's rows unless columns name them."""
    units = [tuple(row[name] for name in listed(stated.unit) or ["(row)"]) for row in rows]
    levels = sorted(set(units))
    effects = list(product(traits, labels(rows, stated.by) if stated.by else [None]))
    Z = np.zeros((len(rows), len(levels), len(effects)))
    for i, row in enumerate(rows):
        effect = effects.index((row["(trait)"], row.get(stated.by)))
        Z[i, levels.index(units[i]), effect] = row[weights] ** -0.5 if weights else 1
    K = np.eye(len(levels))
    if stated.known is not None:
        at = [list(stated.known.ids).index(unit) if stated.unit else unit for (unit,) in levels]
        K = np.array(stated.known)[np.ix_(at, at)]

    def covary(a, b):
        # A row is in one group, so only named units or a known R can link two groups.
        linked = effects[a][1] == effects[b][1] or stated.unit or stated.known is not None
        return stated.covariance == "unstructured" and linked

    return SimpleNamespace(Z=Z.reshape(len(rows), -1), K=K, bases=bases(len(effects), covary))


def bases(d, covary):
    """∂Σ/∂θₖ for the variances and the pairs that ``covary``, along the upper triangle."""
    found = []
    for a in range(d):
        for b in range(a, d):
            if a == b or covary(a, b):
                found.append(np.zeros((d, d)))
                found[-1][a, b] = found[-1][b, a] = 1
    return np.array(found)


def derivatives(Z, K, bases):
    """Each Vₖ of one term."""
    return [Z @ np.kron(K, basis) @ Z.T for basis in bases]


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
