"""The step that makes any sampler of a normal trait one of a threshold trait."""

import numpy as np
from scipy.special import ndtr, ndtri

from gpred.model.liability import class_shares, limits
from gpred.sampling.sweep import ChainState

_TINY = 1e-300


class Liabilities:
    """Draws the thresholds, and then each record's liability within those of its class.

    It reads the fitted values as ``state.y − state.e``, and changes only those two and
    ``state.cuts``. So it needs to know nothing of the effects, or of how they are drawn. The
    residual variance is 1, and the first threshold stays at 0.
    """

    def __init__(self, codes: np.ndarray) -> None:
        self._codes, counts = codes, np.bincount(codes)
        self._members = [np.flatnonzero(codes == at) for at in range(len(counts))]
        self._plain = ndtri(class_shares(codes))
        # A threshold's information if all records were alike, which sets the size of its steps.
        heights = np.exp(-0.5 * self._plain**2) / np.sqrt(2 * np.pi) * len(codes)
        self._steps = 2.4 / (heights * np.sqrt(1 / counts[:-1] + 1 / counts[1:]))

    def start(self, state: ChainState) -> None:
        """Make ready a chain whose effects are all zero. This step must then be its first."""
        state.cuts = self._plain - self._plain[0]
        state.y, state.e = np.zeros((2, len(self._codes)))

    def __call__(self, state: ChainState) -> None:
        fitted = state.y - state.e
        for at in range(1, len(state.cuts)):
            self._move_threshold(at, fitted, state)
        state.e = _within(*limits(state.cuts, self._codes, fitted), state.rng)
        state.y = fitted + state.e

    def _move_threshold(self, at: int, fitted: np.ndarray, state: ChainState) -> None:
        """With the liabilities integrated out, since they leave it no room (Cowles 1996)."""
        below, now, above = np.append(state.cuts, np.inf)[at - 1 : at + 2]
        new = now + self._steps[at] * state.rng.standard_normal()
        if not below < new < above:
            return
        under, over = fitted[self._members[at]], fitted[self._members[at + 1]]
        floor, ceiling = ndtr(below - under), ndtr(over - above)

        def loglik(cut: float) -> float:
            chances = np.append(ndtr(cut - under) - floor, ndtr(over - cut) - ceiling)
            return float(np.log(np.maximum(chances, _TINY)).sum())

        if np.log(state.rng.random()) < loglik(new) - loglik(now):
            state.cuts[at] = new


def _within(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normals between limits, drawn in the left tail, where Φ keeps its digits."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    left, right = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    least = ndtr(left)
    chance = least + rng.random(len(sign)) * (ndtr(right) - least)
    return sign * np.clip(ndtri(np.clip(chance, _TINY, 1 - 1e-16)), left, right)
