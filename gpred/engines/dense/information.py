"""The expected information ½ tr(P Vₖ P Vₗ), from the whole of P."""

from itertools import combinations_with_replacement, pairwise

import numpy as np

from gpred._resources import require_memory
from gpred.linalg.dense import mirror
from gpred.model.model import Model
from gpred.model.term import Term


def expected_information(model: Model, theta: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """``upper`` is the upper triangle of P."""
    n, terms = model.n, model.by_parameter(theta)
    widest = max(min(term.Z.nnz, term.Z.shape[1]) for term in terms)
    linked = max(term.covariance.linked.sum(axis=1).max() for term in terms)
    entries = max(term.covariance.linked.sum() for term in terms)
    need = 8.0 * (n * n + (3 + linked) * widest**2 + 2 * entries**2)
    require_memory(need, "The expected information", "Use method='ai'.")
    P = mirror(upper.T.copy())
    information = np.zeros((len(theta), len(theta)))
    for first, second in combinations_with_replacement(map(_UsedColumns, terms), 2):
        between = second.Z.T @ np.ascontiguousarray((first.Z.T @ P).T)
        right = second.related(between)
        left = right if first is second else first.related(between.T)
        by_entry = np.block(
            [
                [
                    np.tensordot(one[:, :, columns], other[:, :, rows], axes=([1, 2], [2, 1]))
                    for other, columns in zip(right, second.parts, strict=True)
                ]
                for one, rows in zip(left, first.parts, strict=True)
            ]
        )
        J = [each.term.jacobian(theta)[:, each.term.covariance.linked] for each in (first, second)]
        information[np.ix_(first.term.parameters, second.term.parameters)] = (
            0.5 * J[0] @ by_entry @ J[1].T
        )
    return np.triu(information) + np.triu(information, 1).T


class _UsedColumns:
    """The columns of a term's Z that have records, effect by effect.

    A residual by environment has a column for each record in every environment, and uses only one.
    """

    def __init__(self, term: Term) -> None:
        level, effect = np.divmod(used := np.unique(term.Z.indices), term.d)
        order = np.argsort(effect, kind="stable")
        self.term, self.Z, self.levels = term, term.Z[:, used[order]], level[order]
        self.parts = [
            slice(*ends) for ends in pairwise(np.searchsorted(effect[order], range(term.d + 1)))
        ]

    def related(self, rows: np.ndarray) -> list[np.ndarray]:
        """For each effect a and each b that Σ links to it, K[a's levels, b's] @ b's rows."""
        linked: list[list[np.ndarray]] = [[] for _ in self.parts]
        for b, part in enumerate(self.parts):
            spread = np.zeros((self.term.q, rows.shape[1]))
            spread[self.levels[part]] = rows[part]
            spread = self.term.kernel.matvec(spread)
            for a in np.flatnonzero(self.term.covariance.linked[b]):
                linked[a].append(spread[self.levels[self.parts[a]]])
        return [np.array(linked.pop(0)) for _ in self.parts]
