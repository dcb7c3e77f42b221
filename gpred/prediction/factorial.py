"""The PEVs of a large factorial, a parent at a time.

For a parent of the first side, the covariance of the records with its cross j is a + DZK[:, j],
where K is the second side's kernel, D is diagonal, and neither a nor D depends on j. So Z'DPDZ is
formed once for all its crosses, and each costs the square of the parents, not of the records.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gpred.engines.base import Solution
from gpred.linalg.dense import dot
from gpred.model.coding import positions
from gpred.model.columns import Rows
from gpred.model.term import Term
from gpred.prediction.candidates import coding_of, factor_columns

_LEAST_CROSSES, _MOST_RECORDS = 20_000, 10_000


def explained_variances(solution: Solution, terms: Sequence[Term], rows: Rows) -> np.ndarray | None:
    """Var(GEBV) of each cross; None unless this is a factorial that gains by it."""
    model, names = solution.model, factor_columns(terms)
    plain = model.scalar and all(
        coding_of(t).combine == "product" and not coding_of(t).axes for t in terms
    )
    if not (plain and len(names) == 2 and rows.n >= _LEAST_CROSSES and model.n <= _MOST_RECORDS):
        return None
    leaves = [
        dict(zip(coding_of(t).factors, coding_of(t).leaves(t.kernel), strict=True)) for t in terms
    ]
    first, second = names
    kernels = {id(own[second]): own[second] for own in leaves if second in own}
    if len(kernels) != 1 or any(None in own.values() for own in leaves) or solution.sampled:
        return None
    (K,) = kernels.values()
    assert K is not None and model.rows is not None
    records = model.rows.take(model.record)
    mates, mate = np.unique(positions(K, records.factors[second]), return_inverse=True)
    order = np.argsort(rows.factors[first].codes, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(rows.factors[first].codes[order])) + 1)
    if len(groups) * 20 > rows.n or 2 * len(mates) ** 2 > model.n**2:
        return None

    P = np.ascontiguousarray(solution.project(np.eye(model.n)))
    sides = [own.get(first) for own in leaves]
    places = [
        None
        if k is None
        else (positions(k, rows.factors[first]), positions(k, records.factors[first]))
        for k in sides
    ]
    partner, out = positions(K, rows.factors[second]), np.empty(rows.n)
    for group in groups:
        a, diagonal = np.zeros((2, model.n))
        for term, own, kernel, place in zip(terms, leaves, sides, places, strict=True):
            related = kernel.block(place[0][group[:1]], place[1])[0] if kernel and place else 1.0
            (diagonal if second in own else a)[:] += solution.theta[term.parameters[0]] * related
        ZD = sparse.csr_array((diagonal, (mate, np.arange(model.n))))
        ZDP, columns = ZD @ P, K.block(partner[group], mates)
        crossed = dot(columns, ZD @ np.ascontiguousarray(ZDP.T)) + 2 * dot(ZDP, a)
        out[group] = np.einsum("ij,ij->i", crossed, columns) + (a * dot(P, a)).sum()
    return out
