"""One sweep of a Gibbs sampler over the effects: a list of steps that each update a chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gpred.engines.equations.system import Equations, System
from gpred.sampling.moments import Sums


@dataclass
class ChainState:
    """A chain's unknowns x, as one column, and the residuals e of the data y that go with them."""

    x: np.ndarray
    e: np.ndarray
    y: np.ndarray
    rng: np.random.Generator
    sums: Sums | None = None  # Where the steps add their effects, in a round that is kept.
    # For each term, the last sweep's estimate of qI − E(a'K⁻¹a), which Monte Carlo EM needs.
    traces: dict[str, np.ndarray] = field(default_factory=dict)
    # A threshold trait's thresholds. Its y is then the liabilities, which change in every round.
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @staticmethod
    def at_zero(equations: Equations, y: np.ndarray, rng: np.random.Generator) -> "ChainState":
        return ChainState(np.zeros((equations.size, 1)), y.copy(), y, rng)


Step = Callable[[ChainState], None]


class Sweep(NamedTuple):
    """The equations at one θ, and the steps that between them draw every effect once."""

    system: System
    steps: Sequence[Step]

    def run(self, state: ChainState) -> None:
        for step in self.steps:
            step(state)


class EffectSampler(Protocol):
    equations: Equations

    def at(self, theta: np.ndarray) -> Sweep:
        """The sweep at θ."""
