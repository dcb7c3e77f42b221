"""The contract between engines and estimators.

An engine is made from a model, and keeps whatever does not depend on the parameters θ.

- Every engine is a ``SolvingEngine``: ``solve(θ)`` gives a ``Solution``, with the fixed effects,
  the BLUPs and their error variances. That is all that prediction and the samplers need.
- An ``Engine`` factorises as well: ``at(θ)`` gives a ``State``, which adds the likelihood, the
  score and the information. The likelihood methods need that.

An engine sees a term only as Z, K and ``sigma(θ)``, and takes its derivatives by the entries of Σ.
The term's Jacobian turns those into derivatives by θ, so no engine need know the structure.
A solution never changes its answers, whatever is asked of it or of the engine later.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from gpred.linalg.dense import chunks, dot, gram
from gpred.model.model import Model
from gpred.model.targets import Target, covariance_with_records, prior_covariance
from gpred.model.term import Term

LOG_2PI = float(np.log(2 * np.pi))


class Solution(ABC):
    """The solved mixed model at θ. Everything is computed when first asked for.

    A subclass gives ``beta``, ``Py``, ``project`` and ``fixed_covariance``. The rest has a general
    form here, which an engine overrides where it knows a cheaper one.
    """

    beta: np.ndarray  # Fixed effects, less the model's offset.
    Py: np.ndarray
    sampled: ClassVar[bool] = False  # Whether error variances carry Monte Carlo error.

    def __init__(self, model: Model, theta: np.ndarray) -> None:
        self.model, self.theta = model, theta

    @abstractmethod
    def project(self, columns: np.ndarray) -> np.ndarray:
        """P @ columns, for an n × k array. P allows for the fixed effects under ML too."""

    @abstractmethod
    def fixed_covariance(self) -> np.ndarray:
        """(X'V⁻¹X)⁻¹."""

    def details(self) -> dict[str, list[float]]:
        """What ``Fit.details`` should say of how it was solved."""
        return {}

    def fixed_variances(self) -> np.ndarray:
        """The diagonal of ``fixed_covariance``."""
        return self.fixed_covariance().diagonal()

    def fixed_error(self) -> np.ndarray | None:
        """The Monte Carlo standard errors of ``fixed_variances``, if they are ``sampled``."""
        return None

    def effects(self, term: Term) -> np.ndarray:
        """The BLUPs of every level, q × d."""
        return term.effects_given(self.Py, self.theta)

    def widened_effects(self, term: Term) -> np.ndarray:
        """``effects`` of a term that has gained levels since the fit."""
        return term.effects_given(self.Py, self.theta)

    def widened_errors(
        self, terms: Sequence[Term], target: Target
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """``pev`` and ``pev_error`` of a sum of such terms."""
        return prediction_error(terms, self.theta, [target], self.quadratic), None

    def marker_columns(self, term: Term) -> dict[str, np.ndarray] | None:
        """The effects of a term's markers and what is known of them, if they were drawn."""
        return None

    def quadratic(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """For k arrays of n × m, the m × k × k values columns[a][:, i]' P columns[b][:, i]."""
        return column_products(columns, [self.project(block) for block in columns])

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        """For k targets of m rows each, the m × k × k covariances of their prediction errors."""
        return prediction_error(self.model.terms, self.theta, targets, self.quadratic)

    def factor_information(self, term: Term, loadings: np.ndarray) -> np.ndarray:
        """Var(f̂) of each level, q × k × k, for the factors f behind a term's effects Λf."""
        out = np.empty((term.q, loadings.shape[1], loadings.shape[1]))
        designs = [
            term.Z @ sparse.kron(sparse.eye_array(term.q), own[:, None], "csc")
            for own in loadings.T
        ]
        for part in chunks(term.q, 2**22 // self.model.n):
            related = term.kernel.block(term.recorded, np.arange(term.q)[part])
            out[part] = self.quadratic([Z[:, term.recorded] @ related for Z in designs])
        return out

    def pev_error(self, targets: Sequence[Target]) -> np.ndarray | None:
        """The Monte Carlo standard errors of ``pev``, if it is ``sampled``."""
        return None


class State(Solution):
    """A solution with the likelihood and its derivatives."""

    # −½(log|V| + y'Py + n log 2π) under ML. REML adds log|X'V⁻¹X| − p log 2π within the brackets.
    loglik: float

    @abstractmethod
    def traces(self, term: Term) -> np.ndarray:
        """tr(P Zₐ K Z_b') for each pair of effects, d × d; V⁻¹ stands for P under ML.

        This holds where Σ is singular too, since the score decides whether to leave a boundary.
        """

    @abstractmethod
    def expected_information(self) -> np.ndarray:
        """½ tr(P Vₖ P Vₗ); V⁻¹ stands for P under ML."""

    def sampled_information(self) -> np.ndarray | None:
        """The expected information roughly, where that costs far less than an iteration."""
        return None

    @cached_property
    def variates(self) -> np.ndarray:
        """Vₖ P y for each parameter, n × k."""
        return self.model.variates(self.Py, self.theta)

    @cached_property
    def parameter_traces(self) -> np.ndarray:
        """tr(PVₖ) for each parameter."""
        terms = self.model.components
        return np.concatenate([term.gradient(self.theta, self.traces(term)) for term in terms])

    @cached_property
    def score(self) -> np.ndarray:
        return 0.5 * (dot(self.variates.T, self.Py) - self.parameter_traces)

    def slopes(self, term: Term) -> np.ndarray:
        """The likelihood's derivatives by each entry of a term's Σ."""
        sums = term.gather(self.Py)
        return 0.5 * (dot(sums.T, term.kernel.matvec(sums)) - self.traces(term))

    @cached_property
    def average_information(self) -> np.ndarray:
        information = 0.5 * dot(self.variates.T, self.project(self.variates))
        return 0.5 * (information + information.T)


class Approximation(NamedTuple):
    """A cheaper way to a state, for the first steps of a fit."""

    at: Callable[[np.ndarray], State]
    noise: float  # How far its optimum is from the true one, in standard errors.


class SolvingEngine(ABC):
    """Holds what does not depend on θ: orderings, cross-products, eigenvectors."""

    name: ClassVar[str]  # Its key in ``fitting/table.py``, by which a saved fit finds it again.
    # An engine that inverts R cannot reach a zero residual, and says how near it can go, as a
    # share of the model's ``scale``.
    residual_floor: float = 0.0

    def __init__(self, model: Model) -> None:
        self.model = model

    @abstractmethod
    def solve(self, theta: np.ndarray, previous: Solution | None = None) -> Solution:
        """The solution at θ. This engine's ``previous`` one may serve as a start."""


class Engine(SolvingEngine):
    """An engine with a likelihood."""

    operations = 0.0  # For one step, where the engine has counted them.
    tolerance = 1e-6  # In standard errors; an engine whose steps take minutes may ask for less.

    def approximations(self) -> list[Approximation]:
        """Cheaper ways to a state, the roughest first."""
        return []

    def solve(self, theta: np.ndarray, previous: Solution | None = None) -> State:
        return self.at(theta)

    def moments(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Roughly tr(VₖVₗ) and y'Vₖy: Haseman and Elston's equations, for a start."""
        if self.model.p and sparse.issparse(self.model.X):
            return None  # So many fixed effects would have to be projected out.
        return sampled_moments(self.model, np.full((self.model.n, 1), self.model.n**-0.5))

    @abstractmethod
    def at(self, theta: np.ndarray) -> State:
        """The state at θ, or NotPositiveDefinite. States stay valid after later calls."""


def sampled_moments(model: Model, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``Engine.moments`` from random vectors, with the span of an orthonormal basis removed."""
    count = int(np.clip(240_000 // model.n, 2, 24))
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (model.n, count))
    columns = np.column_stack([probes - dot(basis, dot(basis.T, probes)), model.y])
    images = [image - dot(basis, dot(basis.T, image)) for image in model.products(columns)]
    squares = dot(np.array([image[:, -1] for image in images]), model.y)
    return gram(np.array([image[:, :-1].ravel() for image in images])) / count, squares


def column_products(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> np.ndarray:
    """The m × k × k inner products of the i-th columns of left[a] and right[b], a symmetric set."""
    out = np.empty((left[0].shape[1], len(left), len(left)))
    for a in range(len(left)):
        for b in range(a + 1):
            out[:, a, b] = out[:, b, a] = np.einsum("ij,ij->j", left[a], right[b])
    return out


def prediction_error(
    terms: Sequence[Term],
    theta: np.ndarray,
    targets: Sequence[Target],
    quadratic: Callable[[Sequence[np.ndarray]], np.ndarray],
) -> np.ndarray:
    """G − GZ'PZG for each row of the targets, a few rows at a time."""
    out = prior_covariance(terms, theta, targets)
    for part in chunks(len(out), 2**22 // terms[0].Z.shape[0]):
        parts = [{name: T[part] for name, T in target.items()} for target in targets]
        out[part] -= quadratic([covariance_with_records(terms, theta, t) for t in parts])
    return out
