"""Wald tests of the fixed terms, of type II: each is tested given the terms that do not contain it.

A test compares two spans of columns, so no label, reference level or order of terms bears on it.
"""

import re

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lstsq, svd
from scipy.special import chdtrc

from gpred.model.model import Model

_NOTHING = 1e-7


def wald_tests(model: Model, beta: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    """A term that the others explain wholly has no degrees of freedom, and no test."""
    norms = np.sqrt((model.X * model.X).sum(axis=0))
    beta, covariance = beta * norms, covariance * np.outer(norms, norms)
    kept = [column[:2] for column in model.fixed.columns]
    lost, aliases = _aliases(model, norms)

    def beyond(terms: set[tuple[int, str]]) -> np.ndarray:
        """The chi-square and the degrees of freedom of all that these terms do not span."""
        outside = np.array([key not in terms for key in kept])
        b, C = beta[outside], covariance[np.ix_(outside, outside)]
        if (spanned := aliases[outside][:, [key in terms for key in lost]]).size:
            vectors, values, _ = svd(spanned)
            contrasts = vectors[:, (values > _NOTHING).sum() :]
            b, C = contrasts.T @ b, contrasts.T @ C @ contrasts
        return np.array([b @ np.linalg.solve(C, b), len(b)])

    everything, rows = dict.fromkeys(kept + lost), []
    for key in sorted((key for key in everything if key[1]), key=lambda key: key[0]):
        trait, name = key
        if name == "Intercept" and key in kept:  # The coefficient in fit.fixed, as it stands.
            chisq, df = beta[at := kept.index(key)] ** 2 / covariance[at, at], 1
        else:
            given = {
                k for k in everything if k != key and not (k[0] == trait and _contains(k[1], name))
            }
            chisq, df = beyond(given) - beyond(given | {key})
        chisq = max(chisq, 0.0) if df else np.nan
        rows.append((name, model.traits[trait], int(df), chisq, chdtrc(df, chisq)))
    table = pd.DataFrame(rows, columns=["term", "trait", "df", "chisq", "p"]).set_index("term")
    return table if len(model.traits) > 1 else table.drop(columns="trait")


def _aliases(model: Model, norms: np.ndarray) -> tuple[list[tuple[int, str]], np.ndarray]:
    """Each dropped column's trait and term, and the column as a combination of the kept ones."""
    keys = [column[:2] for column in model.fixed.aliased]
    parts = [model.fixed.aliased_X] if keys else []
    for trait in range(len(model.traits)):
        own = [column.name for column in model.fixed.columns if column.trait == trait]
        # With no intercept the first factor holds the constant, which a second must be given too.
        factors = [name for name in own if re.fullmatch(r"[^:]*\[.*\]", name)]
        if "Intercept" not in own and len({"[T." in name for name in factors}) == 2:
            keys.append((trait, ""))
            parts.append(sparse.csr_array((model.trait == trait)[:, None] * 1.0))
    if not keys:
        return [], np.zeros((model.p, 0))
    X, columns = model.X_sparse @ sparse.diags_array(1 / norms), sparse.hstack(parts).tocsr()
    if sparse.issparse(model.X):
        aliases = lstsq((X.T @ X).toarray(), (X.T @ columns).toarray())[0]
    else:
        aliases = lstsq(X.toarray(), columns.toarray())[0]
    aliases /= np.maximum(np.sqrt((columns * columns).sum(axis=0)), 1e-300)
    return keys, aliases


def _contains(term: str, other: str) -> bool:
    """Whether a term is an interaction of all the other's variables with some more."""
    return _variables(term) > _variables(other)


def _variables(term: str) -> set[str]:
    parts = re.split(r":(?![^()]*\))", term)
    return {re.sub(r"^C\(([^,()]*).*\)$", r"\1", part.strip()) for part in parts}
