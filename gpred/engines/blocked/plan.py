"""Which terms stay within blocks of records and which cross them, by a count of operations.

V = B + ZGZ', where B is block-diagonal. A term is local if it relates no two blocks. A factor-
analytic term can be both: its specific variances are local, and only its factors cross.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.covariance.factor_analytic import FactorAnalytic
from gpred.kernels.base import Kernel
from gpred.model.model import Model
from gpred.model.term import Term

_LEAST_BLOCK = 160  # Smaller ones are put together, or the interpreter would take all the time.


class Entries(NamedTuple):
    """The entries of a term's Z. Two are related only if they have the same key."""

    record: np.ndarray
    key: np.ndarray
    effect: np.ndarray
    value: np.ndarray
    kernel: Kernel | None  # What is left of the term's kernel within a key,
    level: np.ndarray  # and each entry's level in that.


def entries_of(term: Term, apart: bool = False) -> Entries:
    """With ``apart``, different effects count as unrelated, as for specific variances."""
    Z = sparse.coo_array(term.Z)
    level, effect = np.divmod(Z.col.astype(np.int64), term.d)
    key = effect if apart else term.covariance.linked.argmax(axis=1)[effect]
    sets, kernel, level = term.kernel.separate(level)
    return Entries(Z.row, pd.factorize(sets * term.d + key)[0], effect, Z.data, kernel, level)


@dataclass(frozen=True)
class Plan:
    blocks: list[np.ndarray]  # The records of each.
    local: dict[Term, Entries]
    crossing: list[list[Term]]  # Terms in one list have the same design, and add up to one G.
    by_factors: set[Term]  # The crossing terms of which only the factors cross.

    def width(self, term: Term) -> int:
        """The unknowns of each level of a crossing term."""
        return factors_of_term(term).order if term in self.by_factors else term.d

    @cached_property
    def size(self) -> int:
        """The unknowns that cross blocks."""
        return sum(len(own[0].recorded) * self.width(own[0]) for own in self.crossing)

    @cached_property
    def operations(self) -> float:
        """For the likelihood and its derivatives at one θ."""
        sizes = np.array([len(rows) for rows in self.blocks], dtype=float)
        related = [own[0] for own in self.crossing if not all(t.independent for t in own)]
        roots = sum(2.0 * len(t.recorded) ** 2 * self.width(t) * self.size for t in related)
        merged = sum(1.3 * len(own[0].recorded) ** 3 for own in self.crossing if len(own) > 1)
        return float((3.7 * sizes**3 + 300 * sizes**2).sum() + self.size**3 + roots + merged)

    def memory(self, model: Model) -> float:
        """Two states, the working copies of the largest block and of G, and the kernels."""
        squares = [float(len(rows)) ** 2 for rows in self.blocks]
        kernels = sum(
            2 * len(own[0].recorded) ** 2 for own in self.crossing if not own[0].independent
        )
        size, count = self.size + model.p, len(model.is_variance)
        steps = 16 * count**2 + 3 * size * count + 400 * model.n  # The information, and draws.
        return 8.0 * (1.5 * sum(squares) + 3 * max(squares) + 4 * size**2 + kernels + steps)


def factors_of_term(term: Term) -> FactorAnalytic:
    assert isinstance(term.covariance, FactorAnalytic)
    return term.covariance


def plan_blocks(model: Model) -> Plan:
    """The cheapest of the ways to split the records that the model's columns and terms suggest."""
    whole = {term: entries_of(term) for term in model.components}
    factored = [term for term in model.terms if isinstance(term.covariance, FactorAnalytic)]
    specific = {t: entries_of(t, apart=True) for t in factored if factors_of_term(t).has_specific}
    errors = [term for term in model.components if term.is_error]
    factors = () if model.rows is None else model.rows.factors.values()
    splits = [factor.codes[model.record] for factor in factors]
    splits += [
        _connected(model.n, [whole[term] for term in errors] + own)
        for own in [[], *([e] for e in specific.values())]
    ]
    splits.append(np.zeros(model.n, dtype=int))
    plans: dict[tuple[bool, ...], Plan] = {}
    for split in splits:
        local = {term: own for term, own in whole.items() if _is_nested(own, split)}
        if not errors or any(term not in local for term in errors):
            local = whole  # Nothing else can be relied on to make B positive definite.
        crossing = [term for term in model.terms if term not in local]
        by_factors = {
            t
            for t in factored
            if t in crossing and (t not in specific or _is_nested(specific[t], split))
        }
        local = local | {
            term: specific[term] for term in factored if term in by_factors and term in specific
        }
        if (key := tuple(t in own for own in (local, by_factors) for t in whole)) not in plans:
            blocks = _grouped(_connected(model.n, list(local.values())))
            plans[key] = Plan(blocks, local, _merged(crossing), by_factors)
    return min(plans.values(), key=lambda plan: plan.operations)


def _is_nested(entries: Entries, split: np.ndarray) -> bool:
    of_key = np.zeros(entries.key.max(initial=0) + 1, dtype=split.dtype)
    of_key[entries.key] = split[entries.record]
    return bool((of_key[entries.key] == split[entries.record]).all())


def _connected(n: int, terms: Sequence[Entries]) -> np.ndarray:
    """A label for each set of records that these terms relate, directly or through others."""
    from scipy.sparse.csgraph import connected_components

    pairs = [np.zeros((2, 0), dtype=int)]
    for entries in terms:
        some = np.zeros(entries.key.max(initial=0) + 1, dtype=int)
        some[entries.key] = entries.record
        pairs.append(np.array([entries.record, some[entries.key]]))
    i, j = np.hstack(pairs)
    return connected_components(sparse.csr_array((np.ones(len(i)), (i, j)), (n, n)), False)[1]


def _grouped(labels: np.ndarray) -> list[np.ndarray]:
    """The records by label, with small sets joined."""
    counts = np.bincount(labels)
    order, ends = np.lexsort([labels, counts[labels]]), [0]
    for end in np.cumsum(np.sort(counts)).tolist():
        if end - ends[-1] >= _LEAST_BLOCK or end == len(labels):
            ends.append(end)
    return [order[start:end] for start, end in pairwise(ends)]


def _merged(terms: Sequence[Term]) -> list[list[Term]]:
    """A line's additive and remaining effects share their unknowns, which halves their number."""
    groups: dict[object, list[Term]] = {}
    for term in terms:
        key: object = term
        if term.d == 1 and term.single:
            key = pd.factorize(term.Z.indices)[0].tobytes(), term.Z.data.tobytes()
        groups.setdefault(key, []).append(term)
    return list(groups.values())
