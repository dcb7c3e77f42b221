"""Optimum contributions: the greatest gain at a limit on the parents' coancestry."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from gpred.crossing.candidates import ById, kernel_rows, numbers, require_known, sexes, shares
from gpred.crossing.programme import Programme
from gpred.data.genotype_matrix import Labels
from gpred.data.ids import as_ids
from gpred.errors import InputError, ModelError, listing
from gpred.kernels.matrix import MatrixLike, as_kernel

_CLOSE = 1e-10  # A limit is met to this share of the kernel's mean diagonal.


class Selection:
    """Candidates and their bounds, which can be solved at any limit."""

    def __init__(
        self,
        values: ById,
        kernel: MatrixLike,
        sex: ById | None = None,
        cap: float | ById = 1.0,
        minimum: float | ById = 0.0,
        exclude: Labels = (),
        lower_is_better: bool = False,
    ) -> None:
        own, kernel = numbers(values, "values"), as_kernel(kernel)
        self.ids, self.values = own.index.rename("id"), own.to_numpy()
        self.group, self.labels = sexes(sex, self.ids)
        low, high = shares(minimum, self.ids, "minimum", 0), shares(cap, self.ids, "cap", 1)
        barred = as_ids([exclude] if isinstance(exclude, str) else exclude)
        require_known(barred, self.ids, "exclude names some who are no candidates:")
        high[self.ids.isin(barred)] = 0
        if np.isscalar(minimum):
            low[high == 0] = 0
        self._check_bounds(low, high)
        self.programme = Programme(kernel, kernel_rows(kernel, self.ids), self.group, low, high)
        self.usable = high > 0
        centred = self.values - self.values.mean()
        self.gains = centred / (centred.std() or 1.0) * (-1 if lower_is_better else 1)
        self.even = self.equally(np.ones(len(own), dtype=bool))
        self._close = _CLOSE * self.programme.size

    def _check_bounds(self, low: np.ndarray, high: np.ndarray) -> None:
        if len(both := self.ids[low > high]):
            raise InputError(f"The minimum of {listing(both)} is above the cap, or it is excluded.")
        share = 1 / len(self.labels)
        for at, label in enumerate(self.labels):
            whose = f" of the sex {label!r}" * bool(label)
            if (total := high[self.group == at].sum()) < share - 1e-9:
                raise ModelError(
                    f"The caps{whose} add up to {total:.4g}, and must reach {share:g}. Raise the "
                    "cap, or allow more candidates."
                )
            if (total := low[self.group == at].sum()) > share + 1e-9:
                raise ModelError(f"The minimums{whose} add up to {total:.4g}, above {share:g}.")

    def equally(self, chosen: np.ndarray) -> np.ndarray:
        """Equal contributions within each sex."""
        return chosen / np.bincount(self.group, chosen)[self.group] / len(self.labels)

    def truncation(self, counts: np.ndarray) -> np.ndarray:
        """Equal contributions of so many of each sex from the top of the list."""
        gains = pd.Series(np.where(self.usable, self.gains, -np.inf))
        ranks = gains.groupby(self.group).rank(method="first", ascending=False).to_numpy()
        return self.equally((ranks <= counts[self.group]) & self.usable)

    def figures(self, c: np.ndarray) -> dict[str, float]:
        gain, parents = float(c @ self.values), int(np.count_nonzero(c))
        return {"gain": gain, "coancestry": self.programme.coancestry(c), "parents": parents}

    def limit(self, coancestry: float | None, inbreeding_rate: float | None) -> float:
        if coancestry is not None and inbreeding_rate is None and not np.isnan(coancestry):
            return coancestry
        if inbreeding_rate is None or coancestry is not None:
            raise InputError("Give one limit, either coancestry= or inbreeding_rate=.")
        if not 0 <= inbreeding_rate <= 1:
            raise InputError(f"inbreeding_rate is a share from 0 to 1, not {inbreeding_rate}.")
        now = self.programme.coancestry(self.even)
        return now + inbreeding_rate * max(1 - now, 0)

    def best(self, limit: float) -> np.ndarray:
        """Coancestry rises with the weight t of gain, and piecewise linearly in t²."""
        programme = self.programme
        if programme.coancestry(top := programme.greedy(self.gains)) <= limit:
            return top
        solved = cache(lambda square: programme.solve(self.gains, square**0.5))

        def excess(square: float) -> float:
            over = programme.coancestry(solved(square)) - limit
            return over if abs(over) > self._close else 0.0

        low = high = 2.0**-6
        while excess(high) < 0:
            if high > 1e12:  # Among tied values, the greatest gain is within the limit after all.
                return solved(high)
            low, high = high, 16 * high
        doubtful = programme.coancestry(programme.spread()) > limit
        while excess(low) > 0:
            # Each step down costs more, so with many parents first see that the limit can be met.
            costly = doubtful and np.count_nonzero(solved(low)) > 300
            if (low == 0 or costly) and excess(0.0) > 0:
                raise self._refusal(limit, programme.coancestry(solved(0.0)))
            low, high = low / 16 if low > 1e-7 else 0.0, low
        return solved(low if low == high else brentq(excess, low, high, xtol=1e-30, rtol=1e-13))

    def _refusal(self, limit: float, least: float) -> ModelError:
        now = self.programme.coancestry(self.even)
        # Rounded up, so that the figure can be given back as the limit.
        rate = np.ceil((least - now) / (1 - now) * 1e6 - 1e-5) / 1e6 if now < 1 else 0.0
        return ModelError(
            f"No contributions keep the coancestry within {limit:.6g}. The least that can be "
            f"reached is {np.ceil(least * 1e6 - 1e-5) / 1e6 + 0.0:.6f}, which is a rate of "
            f"inbreeding of {rate + 0.0:.6f}. Raise the limit, or allow more candidates."
        )

    def frontier(self, down_to: float) -> pd.DataFrame:
        """The greatest gain at a range of coancestries, from no limit to a little below one."""
        points = [self.figures(self.programme.greedy(self.gains))]
        for t in 2.0 ** np.arange(3, -9, -0.5):
            points.append(self.figures(self.programme.solve(self.gains, t)))
            if len(points) > 12 and points[-4]["coancestry"] < down_to:
                break
        table = pd.DataFrame(points)
        return table[~table["coancestry"].round(9).duplicated()][::-1]

    def table(self, limit: float) -> pd.DataFrame:
        table = pd.DataFrame({"contribution": (c := self.best(limit))}, index=self.ids)
        if len(self.labels) > 1:
            table["sex"] = np.array(self.labels, dtype=object)[self.group]
        table.attrs |= self.figures(c) | {"limit": limit}
        return table


def optimum_contributions(
    values: ById,
    kernel: MatrixLike,
    coancestry: float | None = None,
    sex: ById | None = None,
    cap: float | ById = 1.0,
    *,
    inbreeding_rate: float | None = None,
    minimum: float | ById = 0.0,
    exclude: Labels = (),
    lower_is_better: bool = False,
) -> pd.DataFrame:
    """Find each candidate's share of the next generation that gains most at a limit on coancestry.

    Parameters
    ----------
    values : pandas.Series
        The candidates' breeding values, indexed by ID.
    kernel : Kernel or pandas.DataFrame
        Their relationships, from markers or a pedigree. It may hold others too.
    coancestry : float, optional
        The limit on c'Kc/2 for the contributions c. A polyploid kernel has its ploidy for the 2.
    sex : pandas.Series, optional
        One of two labels for each ID. Each sex then contributes a half.
    cap : float or pandas.Series, default 1
        The most that any candidate may contribute, or the most for some of them by ID.
    inbreeding_rate : float, optional
        In place of ``coancestry``, the limit f + rate × (1 - f), where f is the coancestry of all
        candidates when they contribute equally.
    minimum : float or pandas.Series, default 0
        The least contribution, by ID, of candidates that must be used.
    exclude : list, optional
        The IDs of candidates that must not be used.
    lower_is_better : bool, default False
        Whether the lowest values are the best.

    Returns
    -------
    pandas.DataFrame
        Each ID's ``contribution``, and its ``sex`` if given. Its ``attrs`` hold the ``limit``,
        the number of ``parents``, their ``coancestry``, and the ``gain``, their mean value.

    Examples
    --------
    >>> import gpred
    >>> K = gpred.as_kernel([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], ["A", "B", "C"])
    >>> found = gpred.optimum_contributions({"A": 3, "B": 2, "C": 1}, K, coancestry=0.25)
    >>> found["contribution"].round(2).tolist()
    [0.54, 0.18, 0.28]
    """
    selection = Selection(values, kernel, sex, cap, minimum, exclude, lower_is_better)
    return selection.table(selection.limit(coancestry, inbreeding_rate))
