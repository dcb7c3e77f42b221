"""The heritability that turns a predictive ability into an accuracy (Legarra et al. 2008).

It comes from the fit to all records. At a low heritability a fold's own estimate is so unsteady
that dividing by its root gives accuracies far above the truth. No prediction uses it.
"""

import numpy as np
from scipy import sparse

from gpred.errors import warn
from gpred.fitting.heritability import mean_variances, variance_shares
from gpred.fitting.result import Fit

# A heritability within this many standard errors of zero leaves the accuracy poorly known.
_LEAST_RATIO = 1.5


class Heritabilities:
    """``estimates`` has the fit's own heritability and its standard error, for each trait."""

    def __init__(self, fit: Fit) -> None:
        self._model, self._theta = fit._model, fit._theta
        self._shares = list(variance_shares(fit._model, by_environment=False).values())
        self.estimates = [fit._function(share.heritability) for share in self._shares]

    def warn_if_uncertain(self) -> None:
        for trait, own in zip(self._model.traits, self.estimates, strict=True):
            if not own["estimate"] > 0 or own["estimate"] < _LEAST_RATIO * own["se"]:
                error = f" (standard error {own['se']:.2g})" * bool(own["se"] > 0)
                warn(
                    f"The heritability of {trait!r}, {own['estimate']:.2g}{error}, cannot be told "
                    "from zero. The accuracy divides by its root and cannot be trusted; go by r."
                )

    def of_adjusted(self, trait: int, test: np.ndarray, train: np.ndarray, typical: bool) -> float:
        """The genetic share of the variance among tested records, once they are adjusted.

        A ``typical`` fold is a random sample, and varies as all records do. Any other, such as one
        family, has only the variance that there is within it.
        """
        model, per_unit = self._model, self._shares[trait].total
        if not typical and len(test) > 1:
            mean = np.bincount(test, minlength=model.n) / len(test)
            diagonal = [
                mean_variances(t, sparse.csr_array(mean[None]))[0] for t in model.components
            ]
            per_unit = np.concatenate(diagonal) - mean @ model.variates(mean)
        parts, genetic, left = per_unit * self._theta, 0.0, 0.0
        for term in model.components:
            own = parts[term.parameters]
            genetic += own[term.genetic_parameters].sum()
            if (other := own[~term.genetic_parameters].sum()) > 0 and term is not model.residual:
                # Adjusting takes out as much of an effect as its training records reveal.
                counts = np.bincount(term.Z[train].indices, minlength=term.Z.shape[1])
                used = (term.Z[test] != 0).multiply(np.tile(~term.genetic_effects, term.q))
                records = used @ counts / np.maximum(used.sum(axis=1), 1)
                other *= np.mean(1 / (1 + records * other / max(parts.sum() - other, 1e-9 * other)))
            left += max(other, 0.0)
        return genetic / (genetic + left) if genetic > 1e-12 * left else 0.0
