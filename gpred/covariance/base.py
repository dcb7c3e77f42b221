"""What a covariance structure gives: its parameters, their region, its matrix and its Jacobian."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gpred.linalg.dense import dot


class CovarianceBlock(NamedTuple):
    """Parameters that must form a positive semi-definite matrix; a lone variance is 1 × 1."""

    effects: np.ndarray  # The effect whose variance each row is; any one, if several share it.
    parameters: np.ndarray  # A symmetric matrix of positions among the parameters.


class Structure(ABC):
    """A d × d covariance Σ among the effects of one level, as a function of its parameters.

    Engines find derivatives by the entries of Σ and take them through ``jacobian``. Estimators see
    the parameters and their ``blocks``. So neither needs to know which structure it has.
    """

    # Whether each linked entry of Σ is a parameter of its own, which EM and the samplers need.
    # That Σ is linear in its parameters is not enough.
    is_unstructured: ClassVar[bool] = False
    redundancy = 0  # How many more parameters there are than Σ can tell apart.

    def __init__(self, name: str, effects: Sequence[str], linked: np.ndarray | None = None) -> None:
        """``name`` is the user's word for it. Entries outside ``linked`` are known to be zero."""
        self.name, self.effects, self.d = name, tuple(effects), len(effects)
        self.linked = np.ones((self.d, self.d), dtype=bool) if linked is None else linked

    @property
    @abstractmethod
    def labels(self) -> Sequence[str]:
        """What stands in brackets in each parameter's name."""

    @property
    @abstractmethod
    def blocks(self) -> Sequence[CovarianceBlock]:
        """The bounds on the parameters. With ``limits``, they must keep Σ a valid covariance."""

    @abstractmethod
    def matrix(self, values: np.ndarray) -> np.ndarray:
        """Σ at these values of the parameters, as a new array."""

    @abstractmethod
    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """∂Σ/∂θₖ, parameters × d × d."""

    @abstractmethod
    def from_matrix(self, sigma: np.ndarray) -> np.ndarray:
        """The parameters that give this Σ, or the nearest to it that the structure has."""

    @abstractmethod
    def scale(self, deviations: np.ndarray) -> np.ndarray:
        """The natural unit of each parameter, given a standard deviation for each effect."""

    @abstractmethod
    def start(self, share: float) -> np.ndarray:
        """Parameters, in units of ``scale``, at which each effect has this variance."""

    def gradient(self, values: np.ndarray, by_entry: np.ndarray) -> np.ndarray:
        """Derivatives by each entry of Σ, summed into derivatives by the parameters."""
        return self.jacobian(values).reshape(len(values), -1) @ by_entry.ravel()

    def products(
        self, values: np.ndarray, rows: np.ndarray, level: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        """(rows @ ∂Σ/∂θₖ)[level[i], effect[i]], with a row for each i and a column for each k."""
        return np.column_stack([dot(rows, each)[level, effect] for each in self.jacobian(values)])

    def names(self, term: str) -> list[str]:
        """The parameters' names in a term of that name."""
        return [f"{term}[{label}]" if label else term for label in self.labels]

    def stored_form(self) -> dict[str, object]:
        """The arguments that make it again, as JSON."""
        return {"name": self.name, "effects": self.effects, "linked": self.linked.tolist()}

    # What follows needs no change in a structure that ``is_unstructured``.

    @property
    def limits(self) -> np.ndarray:
        """Two rows: each parameter's least value, below zero, and its greatest, above zero.

        A correlation has -1 and 1. A search stays just within them.
        """
        return np.outer([-np.inf, np.inf], np.ones(len(self.labels)))

    def radial(self, values: np.ndarray) -> np.ndarray:
        """The change in the parameters that changes Σ by Σ, to first order.

        A variance changes by itself, a loading by half of itself, and a correlation not at all.
        """
        return values

    def other_starts(self, values: np.ndarray) -> list[np.ndarray]:
        """Starts beside these usual values, from which other maxima are often reached."""
        return []

    def arc(self, values: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Where a step towards ``target`` ends, if it bends with the likelihood's ridges."""
        return target

    def curvature(
        self, values: np.ndarray, slopes: Callable[[], np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """What the bending of Σ adds to the information, given the derivatives by its entries.

        It comes in blocks, each with the positions of its parameters. Leaving it out only costs
        steps.
        """
        return []

    def idle(self, values: np.ndarray) -> np.ndarray:
        """In rows, the changes to the parameters that leave Σ as it is."""
        return np.zeros((0, len(values)))

    def canonical(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Of all the parameters that give this Σ, those that are reported."""
        return values

    def conventions(self, values: np.ndarray) -> np.ndarray:
        """In rows, the normals of the constraints that ``canonical`` parameters meet."""
        return self.idle(values)

    @cached_property
    def groups(self) -> list[np.ndarray]:
        """The sets of effects that Σ may correlate."""
        return [
            np.array(own) for own in dict.fromkeys(tuple(row.nonzero()[0]) for row in self.linked)
        ]
