"""Where a fit's error variances come from: exact wherever that fits, otherwise sampled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpred._resources import memory_limit
from gpred.engines.base import Solution, State
from gpred.errors import MemoryLimitError, ModelError, warn
from gpred.fitting.options import Options, settings
from gpred.fitting.registry import make_engine
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.sampling.threads import reproducible

SAMPLED = "Error variances and reliabilities are sampled, not exact; see their Monte Carlo errors."
_FEW_SOLVES = 50
_FACTOR_LEVELS = 500_000  # Beyond this, a factor that fits in memory still takes too long.


class StoredSolution(Solution):
    """The solutions of a saved fit. The equations are solved again only for error variances."""

    def __init__(
        self,
        model: Model,
        theta: np.ndarray,
        beta: np.ndarray,
        Py: np.ndarray,
        solved: Callable[[], Solution],
    ) -> None:
        super().__init__(model, theta)
        self.beta, self.Py, self._solved = beta, Py, solved

    @cached_property
    def solved(self) -> Solution:
        return self._solved()

    def project(self, columns: np.ndarray) -> np.ndarray:
        return self.solved.project(columns)

    def quadratic(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        return self.solved.quadratic(columns)

    def fixed_covariance(self) -> np.ndarray:
        covariance, own = self.solved.fixed_covariance(), self.model.liability
        return covariance + (0 if own is None or own.slopes is None else own.slopes @ own.slopes.T)


class ErrorSource:
    """Called with the number of error variances that are wanted."""

    def __init__(
        self, solution: Solution, engine: str, options: Options, warnings: list[str]
    ) -> None:
        self._solution = solution
        self._engine = engine
        self._options = options
        self._warnings = warnings

    @property
    def _exact(self) -> Solution:
        return getattr(self._solution, "solved", self._solution)

    def __call__(self, count: int) -> Solution:
        wish = self._options.control.pev
        if self._solution.sampled:
            return self._solution
        if wish == "sampled":
            return self._sampled
        if self._engine != "iterative" or count <= _FEW_SOLVES:
            return self._exact
        return self._factorised or (self._exact if wish == "exact" else self._sampled)

    @cached_property
    def _factorised(self) -> State | None:
        from gpred.engines.equations.direct.engine import SparseEngine

        model = self._solution.model
        if sum(_equations(term) for term in model.terms) > _FACTOR_LEVELS:
            return None
        try:
            return SparseEngine(model, min(memory_limit() / 2, 3e9)).at(self._solution.theta)
        except MemoryLimitError:
            return None

    @cached_property
    def _sampled(self) -> Solution:
        from gpred.sampling.gibbs import sample_errors
        from gpred.sampling.settings import Sampler

        if SAMPLED not in self._warnings:
            self._warnings.append(SAMPLED)
        if self._options.control.pev != "sampled":
            warn(SAMPLED)
        sampler = replace(settings(Sampler, self._options.sampler), priors=None)
        with reproducible():
            engine = make_engine("iterative", self._solution.model, self._options)
            return sample_errors(engine, self._solution, sampler)

    def factorised(self) -> State | None:
        """The model at its variances with a factor, unless it is too large for one."""
        state = self._factorised if self._engine == "iterative" else self._exact
        return state if isinstance(state, State) else None

    def state(self) -> State:
        """For the information matrices."""
        if (state := self.factorised()) is None:
            raise ModelError("That needs a factorisation, for which this model is too large.")
        return state


def _equations(term: Term) -> int:
    return term.d * (term.q if term.kernel.has_precision() else len(term.recorded))
