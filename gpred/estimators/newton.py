"""Average information, and Newton-Raphson on the expected information."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import LinAlgError, eigh

from gpred.engines.base import Engine, State
from gpred.estimators.ascent import Ascent, Curvature
from gpred.estimators.estimate import Estimate, Problem


def average_information(engine: Engine, problem: Problem, taper: Sequence[float] = ()) -> Estimate:
    curvature = Corrected(lambda state: state.average_information, problem.free)
    return Ascent(engine, problem).climb(curvature, 200, taper)


def newton_raphson(engine: Engine, problem: Problem, taper: Sequence[float] = ()) -> Estimate:
    curvature = Corrected(lambda state: state.expected_information(), problem.free)
    return Ascent(engine, problem).climb(curvature, 200, taper)


class Corrected:
    """An information matrix, plus what the scores so far show it to lack of the true curvature.

    Either information is only the curvature on average. On its own it converges linearly, and in a
    small design it can crawl or zigzag. The correction starts once the steps are short.
    """

    def __init__(self, information: Curvature, free: np.ndarray) -> None:
        self._information, self._free = information, np.flatnonzero(free)
        self._lack = np.zeros((len(self._free), len(self._free)))
        self._last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def __call__(self, state: State) -> np.ndarray:
        free, full = np.ix_(self._free, self._free), self._information(state)
        H, theta, score = full[free], state.theta[self._free], state.score[self._free]
        last, self._last = self._last, (theta, score, H)
        if last is None:
            return full
        step = theta - last[0]
        pull = H @ step
        if not 0 < (length := step @ pull) < 4:
            self._lack[:] = 0
            return full
        # The least change, in the information's own metric, that explains the change in score.
        error = last[1] - score - (0.5 * (H + last[2]) + self._lack) @ step
        change = np.outer(error - 0.5 * (error @ step) / length * pull, pull) / length
        self._lack += change + change.T
        try:
            values, vectors = eigh(self._lack, H, check_finite=False)
        except LinAlgError:
            return full
        root, corrected = H @ vectors, full.copy()
        corrected[free] = (root * np.clip(1 + values, 0.02, 50)) @ root.T
        return corrected
