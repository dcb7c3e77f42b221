"""The single-pass sampler, which draws all effects with one solve (García-Cortés and Sorensen)."""

import numpy as np

from gpred.engines.equations.solution import EquationEngine
from gpred.sampling.simulated_data import draw_data
from gpred.sampling.sweep import ChainState, Sweep


class SinglePass:
    """A joint draw is the solution for data from which a draw of the whole model has been taken."""

    def __init__(self, engine: EquationEngine) -> None:
        self.equations, self._engine = engine.equations, engine

    def at(self, theta: np.ndarray) -> Sweep:
        solver = self._engine.prepare(theta)
        system = solver.system

        def step(state: ChainState) -> None:
            prior, data = draw_data(system, state.rng, 1)
            state.x = prior + solver.solve(system.rhs(state.y[:, None] - data))
            state.e = state.y - system.design(state.x)[:, 0]
            if state.sums is not None:
                effects = system.expand(state.x)[:, 0]
                for name, block in self.equations.blocks.items():
                    state.sums.add(name, effects[block.columns])

        return Sweep(system, [step])
