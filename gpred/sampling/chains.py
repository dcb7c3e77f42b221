"""Markov chains: their rounds, and running several side by side."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event

import numpy as np

from gpred.engines.equations.solution import EquationEngine
from gpred.engines.equations.system import carry_over
from gpred.sampling.blocked import Blocked
from gpred.sampling.checkpoints import Checkpoints
from gpred.sampling.joint import SinglePass
from gpred.sampling.moments import FIXED, Moments
from gpred.sampling.settings import Sampler
from gpred.sampling.sweep import ChainState, EffectSampler, Sweep
from gpred.sampling.variances import VarianceDraws, Wishart, describe


def effect_sampler(engine: EquationEngine, scheme: str) -> EffectSampler:
    return Blocked(engine.model) if scheme == "blocked" else SinglePass(engine)


@dataclass
class Chains:
    """With no priors θ stays at ``start``."""

    plan: EffectSampler
    y: np.ndarray
    start: np.ndarray
    priors: list[Wishart]
    sampler: Sampler
    draws: int
    burn_in: int
    on_round: Callable[[int, float], None] | None = None
    _stop: Event = field(default_factory=Event)

    def run(self) -> tuple[np.ndarray, Moments]:
        """The draws of θ, chains × draws × parameters, and the moments of all chains."""
        self._variances = VarianceDraws(self.plan.equations.model, self.priors)
        run = (self.draws, self.burn_in, describe(self.priors))
        self._checkpoints = Checkpoints(
            self.sampler, self.plan.equations, [self.y, self.start], run
        )
        with ThreadPoolExecutor(self.sampler.workers) as pool:
            try:
                chains = list(pool.map(self._chain, range(self.sampler.chains)))
            finally:
                self._stop.set()  # After an interrupt or an error, the other chains give up too.
        self._checkpoints.remove()
        return np.array([thetas for thetas, _ in chains]), Moments.joined(
            [moments for _, moments in chains]
        )

    def _chain(self, number: int) -> tuple[np.ndarray, Moments]:
        sampler, rng = self.sampler, np.random.default_rng([self.sampler.seed, number])
        theta = self.start.copy()
        for prior in self.priors:  # Chains start apart, or R-hat would have nothing to show.
            theta[prior.parameters] *= np.exp(0.5 * rng.standard_normal())
        chain = _Chain(
            self.plan,
            ChainState.at_zero(self.plan.equations, self.y, rng),
            theta,
            self.draws,
            sampler.chains,
        )
        done = self._checkpoints.resume(number, rng, chain.arrays())
        rounds, saved = self.burn_in + self.draws * sampler.thin, time.monotonic()
        chain.sweep = self.plan.at(theta.copy())
        while done < rounds and not self._stop.is_set():
            done += 1
            draw, skipped = divmod(done - self.burn_in - 1, sampler.thin)
            chain.round(
                draw if draw >= 0 and skipped == sampler.thin - 1 else None, self._variances
            )
            if not done % 200:  # Rounding would otherwise build up in the residuals.
                chain.state.e = self.y - chain.sweep.system.design(chain.state.x)[:, 0]
            if self.on_round is not None and not number and not done % 100:
                self.on_round(done, np.nan)
            if done == rounds or time.monotonic() - saved > sampler.checkpoint_seconds:
                self._checkpoints.save(number, done, rng, chain.arrays())
                saved = time.monotonic()
        return chain.thetas, chain.moments


class _Chain:
    """Where one chain is, and what it has kept."""

    sweep: Sweep

    def __init__(
        self, plan: EffectSampler, state: ChainState, theta: np.ndarray, draws: int, chains: int
    ) -> None:
        self.plan, self.state, self.theta = plan, state, theta
        shapes = {FIXED: (plan.equations.model.p, 1)} | {
            name: ((b.columns.stop - b.columns.start) // b.term.d, b.term.d)
            for name, b in plan.equations.blocks.items()
        }
        self.moments, self.thetas = (
            Moments.empty(shapes, draws, chains),
            np.zeros((draws, len(theta))),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"theta": self.theta, "thetas": self.thetas, "x": self.state.x, "e": self.state.e}
        return own | self.moments.arrays

    def round(self, draw: int | None, variances: VarianceDraws) -> None:
        """Draw the effects and then the variances, and keep both as that ``draw`` if it is one."""
        state, system, equations = self.state, self.sweep.system, self.plan.equations
        state.sums = None if draw is None else self.moments.batch(draw, len(self.thetas))
        self.sweep.run(state)
        if draw is not None and state.sums is not None:
            state.sums.add(FIXED, beta := equations.fixed_effects(state.x))
            if (slot := self.moments.slot(draw, len(self.thetas))) is not None:
                effects = system.expand(state.x)[:, 0]
                self.moments.kept(FIXED)[slot] = beta[:, 0]
                for name, block in equations.blocks.items():
                    self.moments.kept(name)[slot] = effects[block.columns]
        if variances.priors:
            self.theta[:] = variances.draw(system, state, state.rng)
            self.sweep = self.plan.at(self.theta.copy())
            state.x = carry_over(state.x, system, self.sweep.system)
        if draw is not None:
            self.thetas[draw] = self.theta
