"""Where a fit's error variances come from: exact, or else approximate, or else sampled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpred._resources import memory_limit
from gpred.engines.base import Solution, State
from gpred.errors import MemoryLimitError, ModelError, warn
from gpred.fitting.options import Options
from gpred.fitting.pedigree_kernels import formed, is_large, with_suitable_scheme
from gpred.fitting.registry import make_engine
from gpred.model.marker_priors import require_normal
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.sampling.threads import reproducible

if TYPE_CHECKING:
    from gpred.prediction.approximate.errors import Approximation

SAMPLED = "Error variances and reliabilities are sampled, not exact; see their Monte Carlo errors."
APPROXIMATE = (
    "Error variances and reliabilities are approximate: they come from the records of relatives "
    "and any genotypes, and not from the inverse of the equations."
)
NO_FIXED_ERRORS = (
    "The fixed effects have no standard errors, which would take many more solves. "
    "control={'pev': 'sampled'} gives them."
)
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

    def _wants_approximate(self, count: int) -> bool:
        wish = self._options.control.pev
        if wish != "auto" or self._engine != "iterative" or self._solution.sampled:
            return wish == "approximate"
        # On packed genotypes even one more solve takes as long as all the approximations.
        return is_large(self._solution.model) or (count > _FEW_SOLVES and not self._factorised)

    @cached_property
    def _approximation(self) -> "Approximation | None":
        from gpred.prediction.approximate.errors import Approximation

        found = Approximation.of(self._solution.model, self._solution.theta)
        if found is None and self._options.control.pev == "approximate":
            raise ModelError(
                "Approximate reliabilities are for one trait, with one term on a pedigree or "
                "single-step kernel and any others independent. Use pev='auto' or 'sampled'."
            )
        return found

    def approximate(self, terms: Sequence[Term], count: int) -> np.ndarray | None:
        if not self._wants_approximate(count) or self._approximation is None:
            return None
        if (found := self._approximation.variances(terms)) is not None:
            self._say(APPROXIMATE, self._options.control.pev != "approximate")
        return found

    def fixed(self) -> tuple[np.ndarray, np.ndarray | None]:
        model = self._solution.model
        hurried = self._options.control.pev == "approximate" or is_large(model)
        costly = is_large(model) or (model.p > _FEW_SOLVES and self._engine == "iterative")
        if hurried and costly and self._wants_approximate(model.p) and not self._factorised:
            self._say(NO_FIXED_ERRORS, True)
            return np.full(model.p, np.nan), None
        source = self(model.p)
        return source.fixed_variances(), source.fixed_error()

    def _say(self, message: str, aloud: bool) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            if aloud:
                warn(message)

    @cached_property
    def _factorised(self) -> State | None:
        from gpred.engines.equations.direct.engine import SparseEngine

        model = self._solution.model
        if is_large(model) and self._options.control.pev != "exact":
            return None
        if sum(_equations(term) for term in model.terms) > _FACTOR_LEVELS:
            return None
        try:
            return SparseEngine(formed(model), min(memory_limit() / 2, 3e9)).at(
                self._solution.theta
            )
        except MemoryLimitError:
            return None

    @cached_property
    def _sampled(self) -> Solution:
        from gpred.sampling.gibbs import sample_errors

        if SAMPLED not in self._warnings:
            self._warnings.append(SAMPLED)
        if self._options.control.pev != "sampled":
            warn(SAMPLED)
        options = with_suitable_scheme(self._solution.model, self._options)
        sampler = replace(options.sampling, priors=None)
        with reproducible():
            engine = make_engine("iterative", self._solution.model, self._options)
            return sample_errors(engine, self._solution, sampler)

    def factorised(self) -> State | None:
        """The model at its variances with a factor, unless it is too large for one."""
        require_normal(self._solution.model, "likelihood or leverages, which this result needs")
        state = self._factorised if self._engine == "iterative" else self._exact
        return state if isinstance(state, State) else None

    def state(self) -> State:
        """For the information matrices."""
        if (state := self.factorised()) is None:
            raise ModelError("That needs a factorisation, for which this model is too large.")
        return state


def _equations(term: Term) -> int:
    return term.d * (
        term.q if term.kernel.has_precision() or term.kernel.is_packed else len(term.recorded)
    )
