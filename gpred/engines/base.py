"""What an engine gives at θ, and whatever follows from that in the same way for all engines."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from gpred.engines.targets import Target, prediction_error
from gpred.linalg.dense import dot, gram
from gpred.model.model import Model
from gpred.model.term import Term

LOG_2PI = float(np.log(2 * np.pi))


class NotPositiveDefinite(ArithmeticError):
    """V cannot be factorised at these parameters. Estimators answer with a shorter step."""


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

    def fixed_variances(self) -> np.ndarray:
        """The diagonal of ``fixed_covariance``."""
        return self.fixed_covariance().diagonal()

    def fixed_error(self) -> np.ndarray | None:
        """The Monte Carlo standard errors of ``fixed_variances``, if they are ``sampled``."""
        return None

    def effects(self, term: Term) -> np.ndarray:
        """The BLUPs of every level, q × d."""
        return term.kernel.matvec(term.gather(self.Py)) @ term.sigma(self.theta)

    def quadratic(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        """For k arrays of n × m, the m × k × k values columns[a][:, i]' P columns[b][:, i]."""
        return column_products(columns, [self.project(block) for block in columns])

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        """For k targets of m rows each, the m × k × k covariances of their prediction errors."""
        return prediction_error(self.model.terms, self.theta, targets, self.quadratic)

    def pev_error(self, targets: Sequence[Target]) -> np.ndarray | None:
        """The Monte Carlo standard errors of ``pev``, if it is ``sampled``."""
        return None


class State(Solution):
    """A solution with the likelihood and its derivatives."""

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
        return self.model.variates(self.Py)

    @cached_property
    def score(self) -> np.ndarray:
        traces = [term.gradient(self.traces(term)) for term in self.model.components]
        return 0.5 * (dot(self.variates.T, self.Py) - np.concatenate(traces))

    @cached_property
    def average_information(self) -> np.ndarray:
        information = 0.5 * dot(self.variates.T, self.project(self.variates))
        return 0.5 * (information + information.T)


class Engine(ABC):
    """Holds what does not depend on θ: orderings, cross-products, eigenvectors."""

    name: ClassVar[str]
    # An engine that inverts R cannot reach a zero residual, and says how near it can go, as a
    # share of the model's ``scale``.
    residual_floor: ClassVar[float] = 0.0

    def __init__(self, model: Model) -> None:
        self.model = model

    def moments(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Roughly tr(VₖVₗ) and y'Vₖy: Haseman and Elston's equations, for a start."""
        if self.model.p and sparse.issparse(self.model.X):
            return None  # So many fixed effects would have to be projected out.
        return sampled_moments(self.model, np.full((self.model.n, 1), self.model.n**-0.5))

    @abstractmethod
    def at(self, theta: np.ndarray) -> State:
        """The state at θ, or NotPositiveDefinite. States stay valid after later calls."""


def solution_at(engine: Any, theta: np.ndarray, previous: Solution | None = None) -> Any:
    """The solved equations, from an ``Engine`` or from the iterative one, which takes a start."""
    return engine.at(theta) if isinstance(engine, Engine) else engine.solve(theta, previous)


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
