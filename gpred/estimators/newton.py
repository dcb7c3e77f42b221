"""Average information, and Newton-Raphson on the expected information."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from gpred.engines.base import Engine, State
from gpred.estimators.ascent import Ascent, Curvature
from gpred.estimators.estimate import Estimate, Problem
from gpred.linalg.dense import dot


def average_information(engine: Engine, problem: Problem, taper: Sequence[float] = ()) -> Estimate:
    ascent = Ascent(engine, problem)
    return ascent.climb(Corrected(ascent), 200, taper)


def newton_raphson(engine: Engine, problem: Problem, taper: Sequence[float] = ()) -> Estimate:
    ascent = Ascent(engine, problem)
    return ascent.climb(Corrected(ascent, lambda state: state.expected_information()), 200, taper)


class Corrected:
    """An information matrix, plus what the scores so far show it to lack of the true curvature.

    Either information is only the curvature on average. On its own it converges linearly, and in a
    small design it can crawl or zigzag. The correction starts once the steps are short.
    """

    def __init__(self, ascent: Ascent, information: Curvature | None = None) -> None:
        self._ascent, self._information = ascent, information
        self._lack = np.zeros((len(ascent.scale),) * 2)
        self._last = ascent.problem.earlier if information is None else None

    def __call__(self, state: State) -> np.ndarray:
        H = state.average_information if self._information is None else self._information(state)
        first = self._last is None and self._information is None
        if first and (expected := state.sampled_information()) is not None:
            self._lack = H - expected  # The true curvature is twice the average less the expected.
        last, self._last = self._last, (state.theta, state.score, H)
        if last is not None:
            self._learn(state, H, last)
        return self._along_boundary(H) if self._lack.any() else H

    def _learn(self, state: State, H: np.ndarray, last: tuple[np.ndarray, ...]) -> None:
        step = state.theta - last[0]
        pull = H @ step
        if not 0 < (length := step @ pull) < 4:
            self._lack[:] = 0
            return
        # The least change, in the information's own metric, that explains the change in score.
        error = last[1] - state.score - (0.5 * (H + last[2]) + self._lack) @ step
        change = (error - 0.5 * (error @ step) / length * pull)[:, None] * pull / length
        self._lack += change + change.T

    def _along_boundary(self, H: np.ndarray) -> np.ndarray:
        """Across a boundary the likelihood need not even be concave, so H stands there."""
        basis = self._ascent.directions()
        if not basis.size:
            return H
        along = dot(H, basis)
        lack = dot(basis.T, dot(self._lack, basis))
        values, vectors, failed = lapack.dsygvd(lack, dot(basis.T, along))
        if failed:
            return H
        root = dot(along, vectors)
        return H + dot(root * np.minimum(np.maximum(values, -0.98), 50), root.T)
