"""The quadratic programme behind optimum contributions: min ½c'Kc - t g'c on capped simplices.

Few candidates contribute, so a dense interior-point method runs on a working set, and one product
with the kernel shows who else should join it. K is never formed for all, and may be singular.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gpred._resources import require_memory
from gpred.errors import ConvergenceError, InputError
from gpred.kernels.base import Kernel
from gpred.linalg.dense import dot

_GAP, _RESIDUAL, _SLACK, _MOST_STEPS = 1e-14, 1e-10, 1e-9, 100


class Programme:
    """Each group's contributions add up to an equal share of 1. ``rows`` are the kernel's."""

    def __init__(
        self, kernel: Kernel, rows: np.ndarray, group: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self.kernel, self.rows, self.group = kernel, rows, group
        self.size = float(kernel.diagonal()[rows].mean()) or 1.0
        share = 1 / (group.max() + 1)
        # Where the bounds leave no choice there is no interior, so those are settled here.
        self.low = np.where((np.bincount(group, high) < share + _SLACK)[group], high, low)
        self.left = share - np.bincount(group, self.low)
        self.room = np.where((self.left > _SLACK)[group], high - self.low, 0.0)
        self._order: np.ndarray | None = None  # Of the last answer: the likeliest to be used first.
        self._count = 100

    def times(self, c: np.ndarray) -> np.ndarray:
        return self.kernel.matvec(np.bincount(self.rows, c, len(self.kernel)))[self.rows]

    def coancestry(self, c: np.ndarray) -> float:
        return float(c @ self.times(c)) / (self.kernel.ploidy or 2)

    def _filled(self, order: np.ndarray, room: np.ndarray, totals: np.ndarray) -> np.ndarray:
        out = np.zeros(len(order))
        for at, total in enumerate(totals):
            own = order[self.group[order] == at]
            out[own] = np.clip(total - np.cumsum(room[own]) + room[own], 0, room[own])
        return np.where(out > 1e-14, out, 0.0)

    def greedy(self, gains: np.ndarray) -> np.ndarray:
        """The greatest gain, whatever the coancestry."""
        return self.low + self._filled(np.argsort(-gains, kind="stable"), self.room, self.left)

    def spread(self) -> np.ndarray:
        """Contributions within the bounds that use everyone, equally if their bounds are alike."""
        rooms = np.bincount(self.group, self.room)
        return self.low + self.room * (self.left / np.where(rooms > 0, rooms, 1))[self.group]

    def _is_least(self, c: np.ndarray) -> bool:
        slopes = self.times(c)
        return bool(slopes @ (c - self.greedy(-slopes)) < 1e-12 * self.size)

    def solve(self, gains: np.ndarray, t: float) -> np.ndarray:
        """``gains`` are standardised, and K is taken over its mean diagonal."""
        if not self.room.any():
            return self.low
        if t == 0 and self._is_least(c := self.spread()):  # As for a centred marker kernel.
            return c
        order = np.argsort(-gains, kind="stable") if self._order is None else self._order
        working = self._filled(order, self.room, 2 * self.left) > 0
        working[order[: self._count]] = True
        scale = self.size * max(t, 1)
        pull = t * self.size / scale * gains
        linear = self.times(self.low) / scale - pull
        while True:
            own = np.flatnonzero(working & (self.room > 0))
            require_memory(
                24.0 * len(own) ** 2,
                f"Sharing contributions among {len(own):,} candidates",
                "Allow more coancestry, or name fewer candidates.",
            )
            groups = np.unique(self.group[own])
            K, A = (
                self.kernel.block(self.rows[own], self.rows[own]),
                self.group[own, None] == groups,
            )
            K /= scale
            c, prices = self.low.copy(), np.zeros(len(self.left))
            x, prices[groups] = _interior(
                K, linear[own], 1.0 * A, self.left[groups], self.room[own]
            )
            c[own] += x
            costs = self.times(c) / scale - pull - prices[self.group]
            costs[self.room <= 0] = np.inf
            order = np.argsort(costs, kind="stable")
            joining = order[(costs[order] < -_RESIDUAL) & ~working[order]]
            if not len(joining):
                self._order, self._count = order, int(1.3 * np.count_nonzero(x)) + 50
                return c
            working[joining[: 2 * len(own)]] = True


def _interior(
    K: np.ndarray, q: np.ndarray, A: np.ndarray, b: np.ndarray, room: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mehrotra's method for min ½x'Kx + q'x, A'x = b, 0 ≤ x ≤ room; x, and the prices of A."""
    n, x = len(q), room * (A @ (b / (room @ A)))
    slack, signs = np.array([x, room - x]), np.array([[1.0], [-1.0]])
    dual, y = slack.min(axis=0).mean() / slack, np.zeros(len(b))
    for _ in range(_MOST_STEPS):
        gradient, gap = dot(K, slack[0]) + q - A @ y, (slack * dual).mean()
        if gap < _GAP / n and np.abs(gradient - dual[0] + dual[1]).max() < _RESIDUAL:
            break
        matrix = K.copy()
        matrix[np.diag_indices(n)] += (dual / slack).sum(axis=0) + 1e-12
        try:
            factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            raise InputError(
                "The kernel is not positive semi-definite among these candidates, so coancestry "
                "has no least value. Repair it with bend()."
            ) from None
        solved, aim = cho_solve(factor, A, check_finite=False), np.zeros((2, n))
        for corrected in (False, True):
            dx = cho_solve(factor, (signs * aim / slack).sum(axis=0) - gradient, check_finite=False)
            dy = np.linalg.solve(A.T @ solved, b - (slack[0] + dx) @ A)
            ds = signs * (dx + solved @ dy)
            dz = (aim - dual * ds) / slack - dual
            step = 1 / max((-ds / slack).max() / 0.99, (-dz / dual).max() / 0.99, 1)
            if not corrected:
                reached = ((slack + step * ds) * (dual + step * dz)).mean()
                # After a short step the second-order term misleads, and can make the method cycle.
                aim = gap * max((reached / gap) ** 3, 1e-3) - ds * dz * step
        slack, dual, y = slack + step * ds, dual + step * dz, y + step * dy
    else:
        raise ConvergenceError("The search for optimum contributions did not converge.")
    bound = slack < np.minimum(dual, _SLACK * 10)
    x, free = np.where(bound[0], 0, np.where(bound[1], room, slack[0])), ~bound.any(axis=0)
    weights = slack.min(axis=0) * free  # What was rounded off goes to those between their bounds.
    return x + weights * (A @ ((b - x @ A) / np.maximum(weights @ A, 1e-300))), y
