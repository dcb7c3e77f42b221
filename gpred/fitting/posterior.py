"""The draws of a Gibbs fit."""

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.estimators.diagnostics import effective_size, split_rhat
from gpred.fitting.heritability import variance_shares
from gpred.model.model import Model


class Posterior:
    """``fit.posterior``: the free parameters, the heritabilities and the correlations."""

    def __init__(self, model: Model, draws: np.ndarray, free: np.ndarray) -> None:
        self._draws = {name: draws[..., at] for at, name in enumerate(model.names) if free[at]}
        if not free.any():
            raise ModelError("Every variance was fixed, so none has a posterior.")
        shares = variance_shares(model) if any(term.genetic for term in model.terms) else {}
        for label, share in shares.items():
            name = "heritability" if len(shares) == 1 else f"heritability[{label}]"
            self._draws[name] = share.heritability(draws)
        for term in model.components:
            for a, b in np.argwhere(np.triu(np.append(free, False)[term.pattern], 1)):
                covariance, one, other = (
                    draws[..., term.pattern[i]] for i in ((a, b), (a, a), (b, b))
                )
                self._draws[f"correlation {model.names[term.pattern[a, b]]}"] = (
                    covariance / np.sqrt(one * other)
                )

    def to_dict(self) -> dict[str, np.ndarray]:
        """Arrays of chains × draws by name, as ``arviz.from_dict`` takes a posterior."""
        return {name: values.copy() for name, values in self._draws.items()}

    def to_frame(self) -> pd.DataFrame:
        """A row for each chain and draw."""
        chain, draw = np.indices(next(iter(self._draws.values())).shape).reshape(2, -1)
        return pd.DataFrame(
            {"chain": chain, "draw": draw} | {n: v.ravel() for n, v in self._draws.items()}
        )

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Mean, sd, median, an equal-tailed interval, split R-hat and effective sample size."""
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
