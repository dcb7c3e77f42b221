"""The priors on marker effects, with the defaults of Pérez and de los Campos (2014).

Each is a mixture of normals: a marker falls in class k with the chance shares[k], and its effect
then has the variance sizes[k] times the marker's own. One ``scale`` sets all of those variances.
"""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from gpred.errors import ModelError, listing

DF = 5.0
_SHAPE = 1.1  # Of the gamma priors, which is all but flat.
_SIZES = {"bayesb": [0.0, 1.0], "bayesc": [0.0, 1.0], "bayesr": [0.0, 0.01, 0.1, 1.0]}


class MarkerPrior:
    """One variance for all markers, with a scaled inverse chi-square prior: ridge, BayesC, BayesR.

    ``variance`` is the guess at an effect's mean square, and ``residual`` that at the residual's.
    """

    label = "marker_variance"

    def __init__(
        self, name: str, markers: int, variance: float, residual: float, given: Mapping[str, float]
    ) -> None:
        self.name, self.variance, self.residual = name, variance, residual
        self.sizes, self.df = np.array(_SIZES.get(name, [1.0])), float(given.get("df", DF))
        self.counts, self.shares = np.ones(len(self.sizes)), np.ones(1)  # Dirichlet's, and a start.
        self.start = variance
        if name == "bayesr":  # The largest class has 1% of the genetic variance (Erbe et al. 2012).
            self.start *= max(0.01 * markers, 1 / self.sizes.mean())
            some = np.minimum(variance / (3 * self.start * self.sizes[1:]), 0.25)
            self.shares = np.append(1 - some.sum(), some)
        elif len(self.sizes) == 2:
            inclusion = float(given.get("inclusion", 0.5))
            self.shares, self.start = np.array([1 - inclusion, inclusion]), variance / inclusion
            self.counts += float(given.get("counts", 10)) * self.shares
        self.total = (self.df + 2) * self.start  # S, which puts the mode at the start.

    def describe(self) -> dict[str, object]:
        counts = {"counts": self.counts.tolist()} if len(self.sizes) > 1 else {}
        return {"prior": self.name, "df": self.df, "S": self.total, **counts}

    def first_scale(self) -> float:
        return self.start

    def mean_square(self, scale: float, shares: np.ndarray) -> float:
        """An effect's variance, before its class or its own variance is known."""
        return scale * float(shares @ self.sizes)

    def log_density(self, scale: float, residual: float) -> float:
        return -(self.df / 2 + 1) * np.log(scale) - self.total / (2 * scale)

    def own_variances(
        self, scale: float, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Given the effects, each over the root of its class's size."""
        return effects**2  # All that the one variance depends on.

    def draw_scale(self, own: np.ndarray, residual: float, rng: np.random.Generator) -> float:
        """Given ``own_variances`` of the markers that have an effect."""
        return float((self.total + own.sum()) / rng.chisquare(self.df + len(own)))

    def variances(
        self, scale: float, own: np.ndarray, present: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | float:
        """Those of all markers, of which the ``present`` have an effect."""
        return scale


class StudentPrior(MarkerPrior):
    """A variance for each marker, whose shared S has a gamma prior: BayesA and BayesB."""

    label = "scale"

    def first_scale(self) -> float:
        return self.start * (self.df - 2)

    def mean_square(self, scale: float, shares: np.ndarray) -> float:
        return super().mean_square(scale, shares) / (self.df - 2)

    def log_density(self, scale: float, residual: float) -> float:
        return (_SHAPE - 1) * (np.log(scale) - scale / self.total)

    def own_variances(
        self, scale: float, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return (scale + effects**2) / rng.chisquare(self.df + 1, len(effects))

    def draw_scale(self, own: np.ndarray, residual: float, rng: np.random.Generator) -> float:
        # The variances of markers with no effect are integrated out, or they would hold S still.
        rate = (_SHAPE - 1) / self.total + 0.5 * (1 / own).sum()
        return float(rng.gamma(_SHAPE + len(own) * self.df / 2) / rate)

    def variances(
        self, scale: float, own: np.ndarray, present: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | float:
        if len(own) == len(present):
            return own
        out = np.empty(len(present))
        out[np.flatnonzero(present)] = own
        out[np.flatnonzero(~present)] = scale / rng.chisquare(self.df, len(out) - len(own))
        return out


class LassoPrior(MarkerPrior):
    """Exponential variances whose mean, the scale, is 2σ²/λ² (Park and Casella 2008).

    λ² has a gamma prior, whose mode gives the guessed variance at the guessed residual σ².
    """

    @property
    def _rate(self) -> float:
        return (_SHAPE - 1) * self.variance / self.residual

    def describe(self) -> dict[str, object]:
        return {"prior": self.name, "shape": _SHAPE, "rate": self._rate / 2}

    def log_density(self, scale: float, residual: float) -> float:
        return _SHAPE * np.log(residual / scale) - np.log(scale) - self._rate * residual / scale

    def own_variances(
        self, scale: float, effects: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        # The reciprocal of an inverse Gaussian, in a form that keeps its digits at small effects.
        z, y = np.abs(effects) * np.sqrt(2 / scale), rng.standard_normal(len(effects)) ** 2
        large = z + y / 2 + np.sqrt(y * (z + y / 4))
        return scale / 2 * np.where(rng.random(len(z)) * (large + z) < large, large, z * z / large)

    def draw_scale(self, own: np.ndarray, residual: float, rng: np.random.Generator) -> float:
        return float((self._rate * residual + own.sum()) / rng.gamma(_SHAPE + len(own)))

    def variances(
        self, scale: float, own: np.ndarray, present: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray | float:
        return own


KINDS = {"bayesa": StudentPrior, "bayesb": StudentPrior, "lasso": LassoPrior}


def quantities(name: str) -> list[str]:
    """What a chain keeps of a prior: its scale, and the share of each class but the first."""
    shares = {"bayesr": ["share_small", "share_medium", "share_large"]}
    shares |= {"bayesb": ["inclusion"], "bayesc": ["inclusion"]}
    return [KINDS.get(name, MarkerPrior).label, *shares.get(name, [])]


def check_settings(term: str, name: str, given: object) -> None:
    limits = {"scale": (0, np.inf)} | ({} if name == "lasso" else {"df": (2, np.inf)})
    if "inclusion" in quantities(name):
        limits |= {"inclusion": (0, 1), "counts": (0, np.inf)}
    if not isinstance(given, Mapping) or set(given) - set(limits):
        raise ModelError(f"The {name} prior of {term!r} takes only {listing(limits)}.")
    for key, value in given.items():
        least, most = limits[key]
        if not (isinstance(value, Real) and least < float(value) < most):
            below = f" and below {most}" if most < np.inf else ""
            raise ModelError(
                f"The {key} of the prior of {term!r} must be a number above {least}{below}, not "
                f"{value!r}."
            )
