"""A marker term's step in a round of the Gibbs sampler.

While a chain runs, the term's place in θ holds the variance that its prior expects, so that a tilt
of the prior can be a function of θ alone. What is kept is the variance that the effects have.
"""

from dataclasses import dataclass

import numpy as np

from gpred.sampling.markers import loops
from gpred.sampling.markers.columns import Columns, aligned
from gpred.sampling.markers.priors import MarkerPrior
from gpred.sampling.moments import Moments
from gpred.sampling.sweep import ChainState
from gpred.sampling.variances import Tilt


@dataclass(frozen=True, eq=False)
class Regression:
    """What all chains share. ``at`` is the term's place in θ, whose last entry is the residual."""

    name: str
    at: int
    columns: Columns
    prior: MarkerPrior

    def on_residual(self, theta: np.ndarray) -> float:
        """The log of the factor that the lasso puts in the residual variance's prior."""
        return self.prior.log_density(theta[self.at] / self.columns.scale, theta[-1])


class MarkerChain:
    """One chain's effects, and its prior's scale and shares."""

    def __init__(
        self, regression: Regression, theta: np.ndarray, tilt: Tilt | None, rng: np.random.Generator
    ) -> None:
        self.name, self.at, self._tilt = regression.name, regression.at, tilt
        self.columns, self.prior = columns, prior = regression.columns, regression.prior
        apart = np.exp(0.5 * rng.standard_normal())  # Or R-hat would have nothing to show.
        self.scale, self.shares = np.array([prior.first_scale() * apart]), prior.shares.copy()
        self.variances = np.full(len(columns), prior.start * apart)
        self.effects, self._chances = np.zeros((2, len(columns)))
        self.values = np.zeros(len(columns.weights))
        self._held = aligned(self.values)
        self.gain = np.ones(1)  # By how much stretches may have enlarged the values' rounding.
        self._classes = np.zeros(len(columns), dtype=np.intp)
        theta[self.at] = self._expected(self.scale[0], self.shares)

    def arrays(self) -> dict[str, np.ndarray]:
        names = ("scale", "shares", "variances", "effects", "values", "gain")
        return {f"markers/{self.at}/{name}": getattr(self, name) for name in names}

    def make_room(self, moments: Moments, draws: int) -> None:
        moments.arrays[f"inclusion/{self.name}"] = np.zeros((1, len(self.effects)))
        moments.arrays[f"prior/{self.name}"] = np.zeros((1, draws, len(self.shares)))

    def refreshed(self) -> np.ndarray:
        """The term's part of the records, free of the rounding that the sweeps have left."""
        self.values[:], self.gain[0] = self.columns.values(self.effects), 1.0
        return self.columns.Z @ self.values

    def draw(self, state: ChainState, theta: np.ndarray) -> None:
        before, sums = self.values.copy(), self.columns.gather @ state.e
        self._draw_effects(sums, theta[-1], state.rng)
        self._draw_prior(theta, state.rng)
        self._stretch(sums - self.columns.weights * (self.values - before), theta, state.rng)
        if self.gain[0] > 8:
            self.refreshed()
        state.e -= self.columns.Z @ (self.values - before)

    def keep(self, moments: Moments, state: ChainState, draw: int, slot: int | None) -> float:
        """Remember this draw, and give the term's variance in the units of its kernel."""
        assert state.sums is not None
        state.sums.add(self.name, self.effects)
        if slot is not None:
            moments.kept(self.name)[slot] = self.effects
        moments.arrays[f"inclusion/{self.name}"][0] += self._chances
        moments.arrays[f"prior/{self.name}"][0, draw] = *self.scale, *self.shares[1:]
        return (self.columns.Z @ self.values).var() * self.columns.scale / self.columns.spread

    def _expected(self, scale: float, shares: np.ndarray) -> float:
        return self.prior.mean_square(scale, shares) * self.columns.scale

    def _draw_effects(self, sums: np.ndarray, residual: float, rng: np.random.Generator) -> None:
        """In units of the residual's deviation, so that single precision suits any trait."""
        own, unit, m = self.columns, np.sqrt(residual), len(self.effects)
        start = (sums / unit).astype(np.float32)
        left, normal = aligned(start), rng.standard_normal(m)
        uniform = rng.random(m) if len(self.shares) > 1 else normal
        self.effects /= unit
        loops.draw_effects(
            own.calls, own.means, own.gaps, own.roots, own.squares, own.single_weights, self._held,
            left, self.variances / residual, self.prior.sizes, self.shares, normal, uniform,
            self.effects, self._classes, self._chances,
        )  # fmt: skip
        self.effects *= unit
        self.values += unit * (start - left) / np.where(own.weights > 0, own.weights, np.inf)

    def _draw_prior(self, theta: np.ndarray, rng: np.random.Generator) -> None:
        prior, shares, effects = self.prior, self.shares, self.effects
        present = self._classes >= (len(shares) > 1)
        if len(shares) > 1:
            at = np.flatnonzero(present)
            effects = effects[at] * (prior.sizes[1:] ** -0.5)[self._classes[at] - 1]
            shares = rng.dirichlet(prior.counts + np.bincount(self._classes, None, len(shares)))
        own = prior.own_variances(self.scale[0], effects, rng)
        self._move(prior.draw_scale(own, theta[-1], rng), shares, 0.0, theta, rng)
        self.variances[:] = prior.variances(self.scale[0], own, present, rng)

    def _stretch(self, sums: np.ndarray, theta: np.ndarray, rng: np.random.Generator) -> None:
        """Scale all effects and their variances together (Liu and Sabatti 2000).

        Thousands of effects pin their variance down far more tightly than the records do.
        """
        size = self.values @ (self.columns.weights * self.values)
        if not (size > 0 and self.effects.any()):
            return
        t = 1 + self.values @ sums / size + rng.standard_normal() * np.sqrt(theta[-1] / size)
        if t > 0:
            old, density = self.scale[0], self.prior.log_density
            odds = density(old * t * t, theta[-1]) - density(old, theta[-1]) + np.log(t)
            if self._move(old * t * t, self.shares, odds, theta, rng):
                self.effects *= t
                self.values *= t
                self.variances *= t * t
                self.gain[0] = max(self.gain[0] * t, 1.0)

    def _move(
        self,
        scale: float,
        shares: np.ndarray,
        odds: float,
        theta: np.ndarray,
        rng: np.random.Generator,
    ) -> bool:
        """Accept a proposal with these log odds, and those of the tilt."""
        new = theta.copy()
        new[self.at] = self._expected(scale, shares)
        odds += 0.0 if self._tilt is None else self._tilt(new) - self._tilt(theta)
        if accepted := bool(odds >= 0 or np.log(rng.random()) < odds):
            self.scale[0], self.shares[:], theta[:] = scale, shares, new
        return accepted
