"""The draws of a Gibbs fit."""

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.fitting.heritability import VarianceShares
from gpred.model.liability import threshold_names
from gpred.model.model import Model
from gpred.sampling.diagnostics import effective_size, split_rhat


class Posterior:
    """The draws of a Gibbs fit, as ``Fit.posterior`` gives them.

    They are of the free parameters, the heritabilities, the correlations, any thresholds, and
    the parameters of any priors on markers.
    """

    def __init__(
        self,
        model: Model,
        draws: np.ndarray,
        free: np.ndarray,
        priors: dict[str, np.ndarray] | None = None,
    ) -> None:
        self._draws = {name: draws[..., at] for at, name in enumerate(model.names) if free[at]}
        self._draws |= priors or {}
        own = model.liability
        if own is not None and own.draws is not None and own.draws.shape[-1] > 1:
            pairs = zip(threshold_names(model.response), np.moveaxis(own.draws, -1, 0), strict=True)
            self._draws |= {name: values for name, values in pairs if np.ptp(values)}
        if not free.any():
            raise ModelError("Every variance was fixed, so none has a posterior.")
        if any(term.genetic for term in model.terms):
            shares = VarianceShares(model)
            each = np.apply_along_axis(shares.heritability, -1, draws)
            for at, label in enumerate(shares.labels):
                name = "heritability" if len(shares.labels) == 1 else f"heritability[{label}]"
                self._draws[name] = each[..., at]
        for block in model.blocks:
            for a, b in np.argwhere(np.triu(free[block], 1)):
                covariance, one, other = (draws[..., block[i]] for i in ((a, b), (a, a), (b, b)))
                name = f"correlation {model.names[block[a, b]]}"
                self._draws[name] = covariance / np.sqrt(one * other)

    def to_dict(self) -> dict[str, np.ndarray]:
        """Give the draws as ``arviz.from_dict`` takes a posterior.

        Returns
        -------
        dict of str to numpy.ndarray
            An array of chains × draws for each quantity.
        """
        return {name: values.copy() for name, values in self._draws.items()}

    def to_frame(self) -> pd.DataFrame:
        """Give the draws as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each chain and draw, and a column for each quantity.
        """
        chain, draw = np.indices(next(iter(self._draws.values())).shape).reshape(2, -1)
        return pd.DataFrame(
            {"chain": chain, "draw": draw} | {n: v.ravel() for n, v in self._draws.items()}
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the draws, and how well the chains mixed.

        Parameters
        ----------
        level : float, default 0.95
            The probability inside the equal-tailed interval.

        Returns
        -------
        pandas.DataFrame
            Each quantity's mean, sd, median, interval, split R-hat and effective sample size.
        """
        draws = np.stack(list(self._draws.values()), axis=-1)
        lower, median, upper = np.quantile(
            draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=(0, 1)
        )
        columns = {
            "mean": draws.mean(axis=(0, 1)),
            "sd": draws.std(axis=(0, 1), ddof=1),
            "median": median,
        }
        columns |= {
            "lower": lower,
            "upper": upper,
            "rhat": split_rhat(draws),
            "ess": effective_size(draws),
        }
        return pd.DataFrame(columns, index=pd.Index(list(self._draws), name="term"))
