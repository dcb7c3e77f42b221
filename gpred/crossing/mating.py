"""A mating plan: contributions become whole matings, paired by an integer programme."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gpred.crossing.candidates import ById, kernel_rows, numbers, require_known, sexes
from gpred.data.ids import as_ids
from gpred.errors import ConvergenceError, InputError, ModelError, listing, warn
from gpred.kernels.matrix import MatrixLike, as_kernel

Pairs: TypeAlias = pd.DataFrame | Iterable[tuple[object, object]]


def mating_plan(
    contributions: pd.DataFrame | ById,
    kernel: MatrixLike,
    crosses: int = 20,
    *,
    sex: ById | None = None,
    usefulness: pd.DataFrame | None = None,
    forbidden: Pairs = (),
    max_matings: int | None = None,
) -> pd.DataFrame:
    """Pair parents as often as their contributions say, with the least inbreeding or most use.

    Parameters
    ----------
    contributions : pandas.DataFrame or pandas.Series
        What ``optimum_contributions`` gives, or shares by ID that add up to 1.
    kernel : Kernel or pandas.DataFrame
        The parents' relationships.
    crosses : int, default 20
        The number of matings in all. No parent is mated to itself.
    sex : pandas.Series, optional
        One of two labels for each ID; by default the column of the contributions, if they have one.
        ``parent1`` is of the sex whose label sorts first.
    usefulness : pandas.DataFrame, optional
        What ``Fit.usefulness`` gives. The plan then has the best usefulness in place of the least
        inbreeding, and takes only crosses of this table.
    forbidden : list of pairs or pandas.DataFrame, optional
        Pairs of IDs that must not be mated, in either order.
    max_matings : int, optional
        The most matings of any one pair. With 1, all crosses differ. By default there is no limit.

    Returns
    -------
    pandas.DataFrame
        For each ``parent1`` and ``parent2``, the number of ``matings`` and the ``inbreeding`` of
        their offspring, which is the parents' coancestry; and their figures from ``usefulness``.
        Its ``attrs`` hold the mean ``inbreeding``, and the ``coancestry`` that whole matings give.

    Examples
    --------
    >>> import gpred
    >>> K = gpred.as_kernel([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], ["A", "B", "C"])
    >>> gpred.mating_plan({"A": 0.3, "B": 0.2, "C": 0.5}, K, crosses=5)
      parent1 parent2  matings  inbreeding
    0       A       C        3         0.0
    1       B       C        2         0.0
    """
    for name, count in (("crosses", crosses), ("max_matings", max_matings)):
        if count is not None and (not isinstance(count, int | np.integer) or count < 1):
            raise InputError(f"{name} must be a whole number above 0, not {count!r}.")
    kernel, (wanted, group) = as_kernel(kernel), _parents(contributions, sex)
    ids, target, barred = wanted.index, 2 * crosses * wanted.to_numpy(), as_pairs(forbidden)
    require_known(barred[0].append(barred[1]), kernel.ids, "The kernel lacks the forbidden")
    rows, n = kernel_rows(kernel, ids), len(ids)
    coancestry = kernel.block(rows, rows) / (kernel.ploidy or 2)
    allowed = group[:, None] < group if group.any() else np.triu(np.ones((n, n), dtype=bool), 1)
    allowed &= _places(barred, ids) < 0
    costs, listed = coancestry, None
    if usefulness is not None:
        costs, listed = _by_usefulness(usefulness, ids)
        allowed &= listed >= 0

    uses, most = _rounded(target, group), max_matings or crosses
    matings = _paired(costs, allowed, uses, most)
    if matings is None:
        uses = _nearest_uses(allowed, target, crosses, most)
        matings = _paired(costs, allowed, uses, most)
        if len(far := ids[np.abs(uses - target) >= 1]):
            warn(
                "The pairs that are allowed cannot follow the contributions. The plan is the "
                f"nearest that can be made, and changes the matings of {listing(far)}. A lower "
                "cap on the contributions may prevent this."
            )
    assert matings is not None
    i, j = np.nonzero(matings)
    table = pd.DataFrame({"parent1": ids[i], "parent2": ids[j], "matings": matings[i, j]})
    table["inbreeding"] = coancestry[i, j]
    if usefulness is not None and listed is not None:
        for name in filter(usefulness.__contains__, ("mean", "sd", "usefulness")):
            table[name] = usefulness[name].to_numpy()[listed[i, j]]
    table = table.iloc[np.lexsort([costs[i, j], -matings[i, j]])].reset_index(drop=True)
    table.attrs["inbreeding"] = float((matings * coancestry).sum() / crosses)
    table.attrs["coancestry"] = float(uses @ coancestry @ uses / (2 * crosses) ** 2)
    return table


def _parents(given: pd.DataFrame | ById, sex: ById | None) -> tuple[pd.Series, np.ndarray]:
    """Those that contribute, by sorted ID so that ties fall alike in any order, and their sexes."""
    if isinstance(given, pd.DataFrame):
        if "contribution" not in given:
            raise InputError("The table of contributions needs a column 'contribution'.")
        table = given.set_index("id") if "id" in given else given
        given, sex = table["contribution"], table.get("sex") if sex is None else sex
    wanted = numbers(given, "contributions").sort_index()
    if wanted.min() < -1e-8 or abs(wanted.sum() - 1) > 0.01:
        raise InputError(
            f"Contributions cannot be negative, and must add up to 1, not {wanted.sum():.4g}."
        )
    wanted = wanted[wanted > 0]
    group, labels = sexes(sex, wanted.index)
    totals = np.bincount(group, wanted) * len(labels)
    if np.abs(totals - 1).max() > 0.02:
        raise InputError(
            f"Each sex must contribute a half, and {labels[0]!r} has {totals[0] / 2:.3g}. Give "
            "the sexes to optimum_contributions."
        )
    return wanted / totals[group], group


def as_pairs(given: Pairs) -> tuple[pd.Index, pd.Index]:
    if isinstance(given, pd.DataFrame):
        named = {"parent1", "parent2"} <= set(given)
        table = given[["parent1", "parent2"]] if named else given
    else:
        table = pd.DataFrame(list(given) or {0: [], 1: []})
    if table.shape[1] != 2 or table.isna().any(axis=None):
        raise InputError("Each pair needs two IDs, as in a table of parent1 and parent2.")
    return as_ids(table.iloc[:, 0]), as_ids(table.iloc[:, 1])


def _places(pairs: tuple[pd.Index, pd.Index], ids: pd.Index) -> np.ndarray:
    """For each two of ``ids``, where they stand among the pairs in either order, or -1."""
    i, j = map(ids.get_indexer, pairs)
    at, out = np.flatnonzero((i >= 0) & (j >= 0)), np.full((len(ids), len(ids)), -1)
    out[i[at], j[at]] = out[j[at], i[at]] = at
    return out


def _by_usefulness(table: pd.DataFrame, ids: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(table, pd.DataFrame) or {"parent1", "parent2", "usefulness"} - set(table):
        raise InputError("usefulness must be a table of parent1, parent2 and usefulness.")
    listed, values = _places(as_pairs(table), ids), table["usefulness"].to_numpy(float)
    if len(ids) > 1 and len(absent := ids[(listed < 0).all(axis=0)]):
        raise InputError(f"The table of usefulness has no cross of {listing(absent)} to a parent.")
    if not np.isfinite(values).all():
        raise InputError("The table of usefulness has crosses with no usefulness.")
    # A table from a file has lost its attrs, but still lies on the better side of its means.
    below = "mean" in table and (values - table["mean"]).sum() < 0
    return values[listed] * (1 if table.attrs.get("lower_is_better", below) else -1), listed


def _rounded(target: np.ndarray, group: np.ndarray) -> np.ndarray:
    """By the largest remainders, within each sex."""
    uses = np.floor(target + 1e-6).astype(int)
    order = np.argsort(np.round(uses - target, 6), kind="stable")
    for at, short in enumerate(np.bincount(group, target - uses)):
        uses[order[group[order] == at][: round(short)]] += 1
    return uses


def _incidence(allowed: np.ndarray) -> sparse.csr_array:
    """Parents by pairs."""
    ends = np.concatenate(np.nonzero(allowed))
    count = len(ends) // 2
    places = ends, np.tile(np.arange(count), 2)
    return sparse.csr_array((np.ones(2 * count), places), (len(allowed), count))


def _least(
    costs: np.ndarray, A: sparse.csr_array, totals: np.ndarray, most: np.ndarray, whole: np.ndarray
) -> np.ndarray | None:
    """None if no x from 0 to ``most`` has Ax = totals."""
    result = milp(
        costs,
        constraints=LinearConstraint(A, totals, totals),
        integrality=whole,
        bounds=Bounds(0, most),
        options={"mip_rel_gap": 1e-9},
    )
    if result.status not in (0, 2):
        raise ConvergenceError(f"The search for a mating plan failed: {result.message}")
    return np.rint(result.x).astype(int) if result.success else None


def _paired(
    costs: np.ndarray, allowed: np.ndarray, uses: np.ndarray, most: int
) -> np.ndarray | None:
    """The matings of each pair, or None if the parents cannot be used so often."""
    bounds = np.minimum(np.minimum.outer(uses, uses), most) * allowed
    if not (allowed := bounds > 0).any():
        return None
    own, out = costs[allowed] - costs[allowed].min(), np.zeros(costs.shape, dtype=int)
    found = _least(own / (own.max() or 1), _incidence(allowed), uses, bounds[allowed], np.ones(1))
    if found is None:
        return None
    out[allowed] = found
    return out


def _nearest_uses(allowed: np.ndarray, target: np.ndarray, crosses: int, most: int) -> np.ndarray:
    """The uses that some plan has, with the least sum of absolute departures from the target."""
    A, eye, (n, pairs) = (
        _incidence(allowed),
        sparse.eye_array(len(target)),
        (len(target), allowed.sum()),
    )
    if pairs * most < crosses:
        raise ModelError(
            f"The {n:,} contributing parent(s) allow {pairs * most:,} matings, not {crosses:,}. "
            "Lower the cap on contributions, forbid fewer pairs, or raise max_matings."
        )
    # Uses are the floor, less a shortfall, plus a first extra use and any further ones. Costs are
    # then exact at whole numbers, which keeps the relaxation tight.
    floor = np.floor(target)
    costs = np.concatenate([np.zeros(pairs), np.ones(n), 1 - 2 * (target - floor), np.ones(n)])
    system = sparse.block_array([[A, eye, -eye, -eye], [np.ones((1, pairs)), None, None, None]])
    bounds = np.repeat([most, 2 * crosses, 1, crosses], [pairs, n, n, n])
    found = _least(costs, system.tocsr(), np.append(floor, crosses), bounds, np.ones(1))
    assert found is not None
    return np.rint(A @ found[:pairs]).astype(int)
