"""Markov chains: their rounds, and running several side by side."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event
from typing import NamedTuple

import numpy as np

from gpred.engines.equations.solution import EquationEngine
from gpred.model.liability import class_codes
from gpred.sampling.blocked import Blocked
from gpred.sampling.checkpoints import Checkpoints
from gpred.sampling.collapsed import Collapsed, collapsed_moves
from gpred.sampling.joint import SinglePass
from gpred.sampling.liabilities import Liabilities
from gpred.sampling.markers.step import MarkerChain, Regression
from gpred.sampling.moments import FIXED, Moments
from gpred.sampling.rounds import carry_over
from gpred.sampling.settings import Sampler
from gpred.sampling.sweep import ChainState, EffectSampler, Sweep
from gpred.sampling.variances import Tilt, VarianceDraws, Wishart, describe, share_power

_ROUNDS_VERSION = 3  # Of what a round does, so that no chain resumes from another kind.


def effect_sampler(engine: EquationEngine, scheme: str) -> EffectSampler:
    return Blocked(engine.model) if scheme == "blocked" else SinglePass(engine)


class Drawn(NamedTuple):
    thetas: np.ndarray  # Chains × draws × parameters.
    moments: Moments
    cuts: np.ndarray  # A threshold trait's thresholds, and then its intercept, laid out alike.
    residuals: np.ndarray  # The posterior means of its liabilities' residuals.


@dataclass
class Chains:
    """With no priors θ stays at ``start``.

    With ``total``, the trait is a threshold trait: y has its classes, and ``total`` gives its
    liability's variance at θ. Fixed effects and thresholds are then flat in units of the root of
    that. Flat in the residual's units, each of them would pull the variances upward without limit.

    ``regressions`` are the terms with a prior on their markers, which ``plan`` leaves out.
    """

    plan: EffectSampler
    y: np.ndarray
    start: np.ndarray
    priors: list[Wishart]
    sampler: Sampler
    draws: int
    burn_in: int
    on_round: Callable[[int, float], None] | None = None
    total: Callable[[np.ndarray], float] | None = None
    regressions: Sequence[Regression] = ()
    _stop: Event = field(default_factory=Event)

    def run(self) -> Drawn:
        model, total, tilt = self.plan.equations.model, self.total, None
        self._liabilities = None if total is None else Liabilities(class_codes(self.y))
        if total is not None:
            power = -0.5 * (model.p + len(np.unique(self.y)) - 2) + share_power(self.priors)

            def tilt(theta: np.ndarray) -> float:
                return power * np.log(total(theta))

        lassos = [each for each in self.regressions if each.prior.name == "lasso"]

        self._tilt: Tilt | None = tilt
        others = (lambda theta: 0.0) if self._tilt is None else self._tilt

        def with_lassos(theta: np.ndarray) -> float:
            return sum(each.on_residual(theta) for each in lassos) + others(theta)

        self._variances = VarianceDraws(model, self.priors, with_lassos if lassos else tilt)
        self._collapsed = (  # Leaps integrate the effects out, which takes normal ones.
            None if self.regressions else collapsed_moves(self.plan.equations, self.priors, total)
        )
        run = (self.draws, self.burn_in, describe(self.priors), total is None, _ROUNDS_VERSION)
        vectors, markers = [self.y, self.start], []
        for each in self.regressions if self.sampler.checkpoint is not None else ():
            image = each.columns.Z @ each.columns.values(np.cos(np.arange(len(each.columns))))
            vectors += [image.astype(np.float32), each.columns.single_weights]
            markers.append((each.name, each.prior.describe()))
        self._checkpoints = Checkpoints(
            self.sampler, self.plan.equations, vectors, (*run, *markers)
        )
        with ThreadPoolExecutor(self.sampler.workers) as pool:
            try:
                chains = list(pool.map(self._chain, range(self.sampler.chains)))
            finally:
                self._stop.set()  # After an interrupt or an error, the other chains give up too.
        self._checkpoints.remove()
        return Drawn(
            np.array([chain.thetas for chain in chains]),
            Moments.joined([chain.moments for chain in chains]),
            np.array([chain.cuts for chain in chains]),
            np.mean([chain.residuals for chain in chains], axis=0) / self.draws,
        )

    def _chain(self, number: int) -> "_Chain":
        sampler, rng = self.sampler, np.random.default_rng([self.sampler.seed, number])
        theta = self.start.copy()
        for prior in self.priors:  # Chains start apart, or R-hat would have nothing to show.
            theta[prior.parameters] *= np.exp(0.5 * rng.standard_normal())
        state = ChainState.at_zero(self.plan.equations, self.y, rng)
        if self._liabilities is not None:
            self._liabilities.start(state)
        markers = [MarkerChain(each, theta, self._tilt, rng) for each in self.regressions]
        chain = _Chain(
            self.plan, state, theta, self.draws, sampler.chains, self._collapsed, markers
        )
        done = self._checkpoints.resume(number, rng, chain.arrays())
        rounds, saved = self.burn_in + self.draws * sampler.thin, time.monotonic()
        chain.sweep = self.plan.at(theta.copy())
        while done < rounds and not self._stop.is_set():
            done += 1
            draw, skipped = divmod(done - self.burn_in - 1, sampler.thin)
            if self._liabilities is not None:
                self._liabilities(state)
            held = chain.leap(done)
            kept = draw if draw >= 0 and skipped == sampler.thin - 1 else None
            chain.round(kept, None if held else self._variances)
            if not done % 200:  # Rounding would otherwise build up in the residuals.
                state.e = state.y - chain.sweep.system.design(state.x)[:, 0]
                state.e -= sum(each.refreshed() for each in markers)
            if self.on_round is not None and not number and not done % 100:
                self.on_round(done, np.nan)
            if done == rounds or time.monotonic() - saved > sampler.checkpoint_seconds:
                self._checkpoints.save(number, done, rng, chain.arrays())
                saved = time.monotonic()
        return chain


class _Chain:
    """Where one chain is, and what it has kept."""

    sweep: Sweep

    def __init__(
        self,
        plan: EffectSampler,
        state: ChainState,
        theta: np.ndarray,
        draws: int,
        chains: int,
        collapsed: Collapsed | None,
        markers: Sequence[MarkerChain],
    ) -> None:
        self.plan, self.state, self.theta, self._markers = plan, state, theta, markers
        shapes = {FIXED: (plan.equations.model.p, 1)} | {
            name: ((b.columns.stop - b.columns.start) // b.term.d, b.term.d)
            for name, b in plan.equations.blocks.items()
        }
        shapes |= {each.name: (len(each.effects), 1) for each in markers}
        # Draws of the markers are wide, and a saved fit holds them.
        self.moments = Moments.empty(shapes, draws, chains, 0.25 if markers else 1.0)
        self.thetas = np.zeros((draws, len(theta)))
        for each in markers:
            each.make_room(self.moments, draws)
        self._collapsed = collapsed
        self._memory = None if collapsed is None else collapsed.memory(theta)
        self._intercept = [c.term == "Intercept" for c in plan.equations.model.fixed.columns]
        self.cuts = np.zeros((draws, len(state.cuts) + 1))
        self.residuals = np.zeros(len(state.y) if len(state.cuts) else 0)

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"theta": self.theta, "thetas": self.thetas, "x": self.state.x, "e": self.state.e}
        if len(self.state.cuts):
            own |= {"y": self.state.y, "cut": self.state.cuts}
            own |= {"cuts": self.cuts, "residuals": self.residuals}
        own |= {f"leaps/{at}": array for at, array in enumerate(self._memory or ())}
        for each in self._markers:
            own |= each.arrays()
        return own | self.moments.arrays

    def leap(self, done: int) -> bool:
        """Leap, if it is time to; and say whether the round should then leave θ alone."""
        if (moves := self._collapsed) is None or self._memory is None:
            return False
        if (theta := moves.leap(self._memory, self.theta, self.state, done)) is not None:
            self.theta[:], self.sweep = theta, self.plan.at(theta)
        return moves.holds(self._memory, done)

    def round(self, draw: int | None, variances: VarianceDraws | None) -> None:
        """Draw the effects and then the variances, and keep both as that ``draw`` if it is one."""
        state, system, equations = self.state, self.sweep.system, self.plan.equations
        state.sums = None if draw is None else self.moments.batch(draw, len(self.thetas))
        self.sweep.run(state)
        for each in self._markers:
            each.draw(state, system.theta)
            self.theta[each.at] = system.theta[each.at]
        realised = {}
        if draw is not None and state.sums is not None:
            state.sums.add(FIXED, beta := equations.fixed_effects(state.x))
            if len(state.cuts):
                self.cuts[draw] = *state.cuts, beta[self._intercept].sum()
                self.residuals += state.e
            if (slot := self.moments.slot(draw, len(self.thetas))) is not None:
                effects = system.expand(state.x)[:, 0]
                self.moments.kept(FIXED)[slot] = beta[:, 0]
                for name, block in equations.blocks.items():
                    self.moments.kept(name)[slot] = effects[block.columns]
            realised = {m.at: m.keep(self.moments, state, draw, slot) for m in self._markers}
        if variances is not None and variances.priors:
            self.theta[:] = variances.draw(system, state, state.rng)
            self.sweep = self.plan.at(self.theta.copy())
            state.x = carry_over(state.x, system, self.sweep.system)
        if draw is not None:
            self.thetas[draw] = self.theta
            for at, variance in realised.items():
                self.thetas[draw, at] = variance
