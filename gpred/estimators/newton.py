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


def _as_expected(state: State, H: np.ndarray) -> np.ndarray:
    """The average information, rescaled towards the expected, which takes better long steps.

    In a balanced design the two differ for each variance by tr(PVₖ) / y'PVₖPy, and Hθ is half of
    that denominator.
    """
    ratios = 1 - state.score / np.maximum(H.dot(state.theta), 1e-200)
    scale = np.sqrt(np.minimum(np.maximum(ratios, 0.25), 4))
    return H * scale * scale[:, None]


class Corrected:
    """An information matrix, plus what the scores so far show it to lack of the true curvature.

    Either information is only the curvature on average. On its own it converges linearly, and in a
    small design it can crawl or zigzag. The correction starts once the steps are short.
    """

    def __init__(self, ascent: Ascent, information: Curvature | None = None) -> None:
        self._ascent, self._information = ascent, information
        self._lack: np.ndarray | None = None
        self._last = ascent.problem.earlier if information is None else None

    def __call__(self, state: State) -> np.ndarray:
        H = state.average_information if self._information is None else self._information(state)
        first = self._last is None and self._information is None
        if first and (expected := state.sampled_information()) is not None:
            self._lack = H - expected  # The true curvature is twice the average less the expected.
        last, self._last = self._last, (state.theta, state.score, H)
        if last is not None:
            self._learn(state, H, last)
        if self._lack is not None:
            return self._along_boundary(H, self._lack)
        return _as_expected(state, H) if self._information is None and state.model.scalar else H

    def _learn(self, state: State, H: np.ndarray, last: tuple[np.ndarray, ...]) -> None:
        step = state.theta - last[0]
        pull = H.dot(step)
        if not 0 < (length := float(step.dot(pull))) < 4:
            self._lack = None
            return
        # The least change, in the information's own metric, that explains the change in score.
        error = last[1] - state.score - 0.5 * (pull + last[2].dot(step))
        if self._lack is not None:
            error -= self._lack.dot(step)
        pull /= length
        change = (error - 0.5 * error.dot(step) * pull)[:, None] * pull
        self._lack = change + change.T if self._lack is None else self._lack + change + change.T

    def _along_boundary(self, H: np.ndarray, lack: np.ndarray) -> np.ndarray:
        """Across a boundary the likelihood need not even be concave, so H stands there."""
        along = within = H
        if (basis := self._ascent.directions()) is not None:
            if not basis.size:
                return H
            along = dot(H, basis)
            lack, within = dot(basis.T, dot(lack, basis)), dot(basis.T, along)
        values, vectors, failed = lapack.dsygvd(lack, within)
        if failed:
            return H
        if basis is None and values[0] > -0.98 and values[-1] < 50:
            return H + lack
        root = dot(along, vectors)
        return H + dot(root * np.clip(values, -0.98, 50), root.T)
