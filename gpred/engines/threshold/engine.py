"""The Laplace engine: a threshold trait's likelihood, from the mixed model equations at the mode.

With h the log density of the records and the effects, and C minus its second derivatives by the
effects that are integrated out, the likelihood is h − ½ log|C| at their mode. REML integrates the
fixed effects out too. The thresholds, and under ML the fixed effects, are at the maximum of that
whole expression, so a state depends on θ alone and the usual ascent can climb it.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError
from scipy.special import ndtri

from gpred.engines.base import LOG_2PI
from gpred.engines.equations.direct.engine import SparseEngine, SparseState
from gpred.engines.equations.direct.matrix import CoefficientMatrix
from gpred.engines.equations.solution import EquationSolution
from gpred.engines.equations.system import System, carry_over
from gpred.engines.threshold.probit import Probit
from gpred.linalg.products import outer_sandwich, sandwich, with_values
from gpred.model.liability import class_codes, class_shares
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite

_MOST_STEPS = 150
_SETTLED, _ROUNDING = 1e-10, 1e-6  # The largest change in a liability: wanted, and put up with.


class NoMode(NotPositiveDefinite):
    """The effects do not settle. ``step`` has the last change in the unknowns."""

    def __init__(self, step: np.ndarray) -> None:
        super().__init__("The effects on the liability have no finite mode.")
        self.step = step


class Point(NamedTuple):
    x: np.ndarray
    cuts: np.ndarray
    probit: Probit
    density: float  # h.


class LaplaceEngine(SparseEngine):
    residual_floor = 0.0

    def __init__(self, model: Model, most_memory: float = np.inf) -> None:
        super().__init__(model, most_memory)
        self._codes = class_codes(model.response)
        self._last: tuple[System, Point] | None = None

    def _point(self, system: System, x: np.ndarray, cuts: np.ndarray) -> Point:
        probit = Probit(self._codes, cuts, system.design(x)[:, 0])
        penalty = float((x * system.add_prior(x, np.zeros_like(x))).sum())
        return Point(x, cuts, probit, probit.loglik - 0.5 * penalty)

    def _start(self, system: System) -> Point:
        if (last := self._last) is not None:
            return self._point(system, carry_over(last[1].x, last[0], system), last[1].cuts)
        cuts = ndtri(class_shares(self._codes))
        return self._point(system, np.zeros((self.equations.size, 1)), cuts - cuts[0])

    def at(self, theta: np.ndarray) -> "LaplaceState":
        """By Newton's method on h, with the slopes of −½ log|C| held during each step."""
        system = self.equations.at(np.array(theta), invertible=True)
        design, point = self.matrix.design(system), self._start(system)
        step, before, share = np.zeros_like(point.x), np.inf, 1.0
        pull = np.zeros(self.model.p + len(point.cuts) - 1)
        for count in range(_MOST_STEPS):
            try:
                state = LaplaceState(self.matrix, system, design, point)
                pull += share * (state.pull() - pull)
                step, shift, gain = state.newton(pull)
            except LinAlgError:
                break
            size = max(np.abs(system.design(step)).max(), np.abs(shift).max(), 1e-3 * gain**0.5)
            if size < _SETTLED or before <= size < _ROUNDING:
                self._last = system, point
                return state
            if count > 8 and size > before:  # The slopes overshoot, as at very large variances.
                share = max(0.7 * share, 0.05)
            point, before = self._ascend(system, point, step, shift, pull), size
        raise NoMode(step)

    def _ascend(
        self, system: System, point: Point, step: np.ndarray, shift: np.ndarray, pull: np.ndarray
    ) -> Point:
        linear = pull @ np.append(step[: self.model.p, 0], shift[1:])
        least = point.density - 1e-12 * (abs(point.density) + self.model.n)
        for share in 0.5 ** np.arange(40):
            if (np.diff(cuts := point.cuts + share * shift) > 0).all():
                trial = self._point(system, point.x + share * step, cuts)
                if trial.density + share * linear >= least:
                    return trial
        raise NoMode(step)


class LaplaceState(SparseState):
    """The equations at a point, whose weights take the place of R⁻¹ in the system."""

    def __init__(
        self,
        matrix: CoefficientMatrix,
        system: System,
        design: tuple[sparse.csr_array, sparse.csr_array],
        point: Point,
    ) -> None:
        EquationSolution.__init__(self, system)
        model, self.matrix, self._design = self.model, matrix, design
        self.x, self.cuts, self.probit = point[:3]
        self.Py = self.probit.gradient
        system.R_inverse = with_values(system.R_inverse, self.probit.weights)
        self._data_part = sandwich(matrix.pattern, design[1], system.R_inverse, design[0])
        self.factor = matrix.factorise(self._data_part)
        self._own = self.factor if model.reml else matrix.factorise(self._data_part, fixed=False)
        determinants = matrix.log_det_K + self._own.log_determinant
        self.loglik = point.density - 0.5 * (determinants - model.p * model.reml * LOG_2PI)

    def _gathered(self, columns: np.ndarray) -> np.ndarray:
        return self.system.reduce(self.equations.Wt @ columns)

    @cached_property
    def _leverage(self) -> np.ndarray:
        """The variance of each record's η, given the records."""
        (W, Wt), inverse = self._design, with_values(self.matrix.pattern, self._inverse)
        return outer_sandwich(self.system.R_inverse, W, inverse, Wt)

    @cached_property
    def _indirect(self) -> tuple[np.ndarray, np.ndarray]:
        """How −½ log|C| follows a push on each record's gradient, and on its η, at the mode."""
        direct = -0.5 * self._leverage * self.probit.weights_by_eta()
        rhs = self._gathered(direct[:, None])
        rhs[self.equations.fixed] *= self.model.reml
        by_gradient = self.system.design(self._own.solve(rhs))[:, 0]
        return by_gradient, direct - self.probit.weights * by_gradient

    def pull(self) -> np.ndarray:
        """The slopes of −½ log|C| by the fixed effects under ML, and by the thresholds."""
        fixed, cuts = np.zeros(self.model.p), np.zeros(0)
        if not self.model.reml:
            fixed = self.equations.X.T @ self._indirect[1]
        if len(self.cuts) > 1:
            cuts = self._indirect[0] @ self.probit.gradient_by_cut
            cuts -= 0.5 * self.probit.weights_by_cut().T @ self._leverage
        return np.append(fixed, cuts)

    @cached_property
    def by_cuts(self) -> tuple[np.ndarray, np.ndarray]:
        """How the mode follows the free thresholds, and their information when it does."""
        if len(self.cuts) == 1:
            return np.zeros((len(self.x), 0)), np.zeros((0, 0))
        slopes = self.solve(crossed := self._gathered(self.probit.gradient_by_cut))
        return slopes, self.probit.cut_derivatives()[1] - crossed.T @ slopes

    def newton(self, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The steps of the unknowns and of the thresholds, and twice what the former gains."""
        p, (slopes, information) = self.model.p, self.by_cuts
        rhs = self._gathered(self.Py[:, None])
        rhs -= self.system.add_prior(self.x, np.zeros_like(self.x))
        rhs[:p, 0] += pull[:p]
        score = self.probit.cut_derivatives()[0] + pull[p:] + rhs[:, 0] @ slopes
        step, shift = self.solve(rhs), np.linalg.solve(information, score)
        gain = abs(float((step * rhs).sum()))
        return step + slopes @ shift[:, None], np.append(0.0, shift), gain

    @cached_property
    def variates(self) -> np.ndarray:
        variates = self.model.variates(self.Py, self.theta)
        variates[:, -1] /= self.probit.weights
        return variates

    @cached_property
    def score(self) -> np.ndarray:
        """That of the normal model with these weights, plus what comes of their changing."""
        return self.variates.T @ (0.5 * self.Py + self._indirect[1]) - 0.5 * self.parameter_traces
