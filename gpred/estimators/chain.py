"""Markov chains: their rounds, their checkpoints, and running several side by side."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from gpred._version import __version__
from gpred.engines.iterative import IterativeEngine, carry_over
from gpred.engines.sweep import Blocked, Location, SinglePass
from gpred.engines.tally import FIXED, Tally
from gpred.errors import InputError, warn
from gpred.estimators.conjugate import VarianceDraws, Wishart, describe
from gpred.estimators.sampler import Sampler
from gpred.io.container import read_container, write_container

_KIND, _VERSION = "checkpoint", 1


def location_sampler(engine: Any, scheme: str) -> Blocked | SinglePass:
    if scheme == "blocked":
        return Blocked(engine.model)
    return SinglePass(
        engine.equations, engine.prepare if isinstance(engine, IterativeEngine) else engine.at
    )


@dataclass
class Chains:
    """With no priors θ stays at ``start``."""

    plan: Blocked | SinglePass
    y: np.ndarray
    start: np.ndarray
    priors: list[Wishart]
    sampler: Sampler
    draws: int
    burn_in: int
    on_round: Callable[[int, float], None] | None = None
    _stop: Event = field(default_factory=Event)

    def run(self) -> tuple[np.ndarray, Tally]:
        """The draws of θ, chains × draws × parameters, and the tally of all chains."""
        self._variances = VarianceDraws(self.plan.equations.model, self.priors)
        with ThreadPoolExecutor(self.sampler.workers) as pool:
            try:
                chains = list(pool.map(self._chain, range(self.sampler.chains)))
            finally:
                self._stop.set()  # After an interrupt or an error, the other chains give up too.
        for chain in range(self.sampler.chains):
            if path := self._path(chain):
                path.unlink(missing_ok=True)
        return np.array([thetas for thetas, _ in chains]), Tally.joined(
            [tally for _, tally in chains]
        )

    def _chain(self, chain: int) -> tuple[np.ndarray, Tally]:
        equations, sampler = self.plan.equations, self.sampler
        rng = np.random.default_rng([sampler.seed, chain])
        theta = self.start.copy()
        for prior in self.priors:  # Chains start apart, or R-hat would have nothing to show.
            theta[prior.pattern] *= np.exp(0.5 * rng.standard_normal())
        shapes = {FIXED: (equations.model.p, 1)} | {
            name: ((b.columns.stop - b.columns.start) // b.term.d, b.term.d)
            for name, b in equations.blocks.items()
        }
        state = Location(np.zeros((equations.size, 1)), self.y.copy())
        tally = Tally.empty(shapes, self.draws, sampler.chains)
        thetas = np.zeros((self.draws, len(theta)))
        arrays = {"theta": theta, "thetas": thetas, "x": state.x, "e": state.e, **tally.arrays}
        done, rounds = self._resume(chain, rng, arrays), self.burn_in + self.draws * sampler.thin
        step, saved = self.plan.at(theta.copy()), time.monotonic()
        while done < rounds and not self._stop.is_set():
            done += 1
            draw, skipped = divmod(done - self.burn_in - 1, sampler.thin)
            sums = (
                tally.batch(draw, self.draws) if draw >= 0 and skipped == sampler.thin - 1 else None
            )
            step.draw(state, self.y, rng, sums)
            if sums is not None:
                sums.add(FIXED, beta := equations.fixed_effects(state.x))
                if (slot := tally.slot(draw, self.draws)) is not None:
                    effects = step.system.expand(state.x)[:, 0]
                    tally.kept(FIXED)[slot] = beta[:, 0]
                    for name, block in equations.blocks.items():
                        tally.kept(name)[slot] = effects[block.columns]
            if self.priors:
                theta[:] = self._variances.draw(step.system, state, rng)
                old, step = step.system, self.plan.at(theta.copy())
                state.x = carry_over(state.x, old, step.system)
            if sums is not None:
                thetas[draw] = theta
            if not done % 200:  # Rounding would otherwise build up in the residuals.
                state.e = self.y - step.system.design(state.x)[:, 0]
            if self.on_round is not None and not chain and not done % 100:
                self.on_round(done, np.nan)
            due = done == rounds or time.monotonic() - saved > sampler.checkpoint_seconds
            if due and (path := self._path(chain)):
                meta = {"rounds": done, "generator": rng.bit_generator.state}
                write_container(path, _KIND, _VERSION, meta, arrays | {"x": state.x, "e": state.e})
                saved = time.monotonic()
        return thetas, tally

    def _path(self, chain: int) -> Path | None:
        """The name holds all that the draws depend on, so that no other run resumes from it."""
        if self.sampler.checkpoint is None:
            return None
        return Path(self.sampler.checkpoint) / f"chain-{self._fingerprint}-{chain}.gpred"

    @cached_property
    def _fingerprint(self) -> str:
        equations, sampler = self.plan.equations, self.sampler
        settings = (
            sampler.scheme,
            sampler.thin,
            sampler.chains,
            sampler.seed,
            self.draws,
            self.burn_in,
        )
        digest = blake2b(
            repr((__version__, settings, describe(self.priors))).encode(), digest_size=8
        )
        parts = [self.y, self.start, equations.W.indices, equations.W.data]
        for term in equations.model.components:
            parts += [
                term.pattern,
                np.float32(
                    term.Z @ term.kernel.matvec(term.gather(np.cos(np.arange(len(self.y))))).ravel()
                ),
            ]
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()

    def _resume(self, chain: int, rng: np.random.Generator, arrays: dict[str, np.ndarray]) -> int:
        """Fill the arrays and the generator from a checkpoint, and give its round."""
        if not (path := self._path(chain)) or not path.exists():
            return 0
        try:
            _, meta, stored = read_container(path, _KIND, _VERSION)
        except InputError as error:
            warn(f"{error} The chain starts again.")
            return 0
        for name, array in arrays.items():
            array[...] = stored[name]
        rng.bit_generator.state = meta["generator"]
        return int(meta["rounds"])
