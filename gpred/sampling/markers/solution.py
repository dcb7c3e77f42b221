"""The solution of a model with a prior on its markers, all of which comes from the draws."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.model.marker_priors import marker_designs, unsupported
from gpred.model.model import Model
from gpred.model.targets import Target
from gpred.model.term import Term
from gpred.sampling.diagnostics import split_rhat
from gpred.sampling.markers.priors import quantities
from gpred.sampling.moments import Moments
from gpred.sampling.solution import SampledSolution

_HIGHEST_RHAT = 1.2


def _unsolvable() -> NoReturn:
    raise unsupported("mixed model equations, which this result needs")


class MarkerSolution(SampledSolution):
    """A marker term's moments are those of its markers' effects, and not of its levels."""

    def __init__(self, model: Model, theta: np.ndarray, moments: Moments) -> None:
        super().__init__(model, theta, moments, True, _unsolvable)
        self._values: dict[str, tuple[MarkerMatrix, np.ndarray]] = {}

    @cached_property
    def Py(self) -> np.ndarray:  # type: ignore[override]
        """The weighted residuals, as it is in a normal model."""
        model = self.model
        assert model.residual is not None
        fitted = sum((t.Z @ self.effects(t).ravel() for t in model.terms), model.X @ self.beta)
        return (model.y - fitted) / (model.residual.Z.data**2 * self.theta[-1])

    def _is_whole(self, term: Term) -> bool:
        return term.prior is None and super()._is_whole(term)

    def effects(self, term: Term) -> np.ndarray:
        if term.prior is None:
            return super().effects(term)
        mean = self.moments.mean(term.name)
        return np.vstack([design.times(mean) for design in marker_designs(term)])

    def _recorded(self, term: Term, values: np.ndarray) -> np.ndarray:
        """Of what was drawn for each effect of a normal term, the part of the recorded levels."""
        if not self._is_whole(own := self.model.term(term.name)):
            return values
        return values.reshape(own.q, own.d, -1)[own.recorded].reshape(-1, values.shape[-1])

    def widened_effects(self, term: Term) -> np.ndarray:
        if term.prior is not None:
            return self.effects(term)
        mean = self._recorded(term, self.moments.mean(term.name).reshape(-1, 1))
        return self._from_recorded(term, mean.reshape(-1, term.d))

    def widened_errors(
        self, terms: Sequence[Term], target: Target
    ) -> tuple[np.ndarray, np.ndarray | None]:
        return self._from_draws([target], terms)

    def _rows(
        self, term: Term, targets: Sequence[Target], deviations: Callable[[str], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        if term.prior is not None:
            parts, first = [], 0
            for at, design in enumerate(marker_designs(term)):
                own = [t[term.name][:, first : first + len(design)] for t in targets]
                if any(each.nnz for each in own):
                    values = self.level_deviations(term.name, design, at)
                    parts.append(np.stack([T.astype(np.float32) @ values for T in own], axis=1))
                first += len(design)
            return sum(parts, np.zeros(1)), 0.0
        if term is self.model.term(term.name, residual=True):
            return super()._rows(term, targets, deviations)
        draws = self._recorded(term, deviations(term.name))
        return self._through_recorded(term, targets, draws)

    def level_deviations(self, name: str, design: MarkerMatrix, slot: int = 0) -> np.ndarray:
        """Each individual's value in each kept draw, less its posterior mean."""
        known = self._values.get(key := f"{slot}/{name}")
        if known is None or known[0] is not design:
            kept, mean = self.moments.kept(name), self.moments.mean(name)[:, 0].astype(np.float32)
            values = np.zeros((len(design), len(kept)), dtype=np.float32)
            for part in design.parts(2**23):
                values += design.columns(part).astype(np.float32).T @ (kept[:, part] - mean[part]).T
            known = self._values[key] = design, values
        return known[1]

    def marker_columns(self, term: Term) -> dict[str, np.ndarray] | None:
        if term.prior is None:
            return None
        weights, moments = marker_designs(term)[0].weights, self.moments
        roots = 1.0 if weights is None else np.sqrt(weights)
        variances = moments.covariance(term.name, slice(None), True)[0].ravel()
        columns = {"effect": moments.mean(term.name)[:, 0] * roots}
        columns["sd"] = np.sqrt(np.maximum(variances, 0)) * roots
        if len(quantities(term.prior)) > 1:
            total = moments.arrays[f"inclusion/{term.name}"].sum(axis=0)
            columns["inclusion"] = total / moments.arrays["counts"].sum()
        return columns

    def inclusion_caution(self, term: Term) -> str:
        """A warning, if the chains disagree on how many of the term's markers have an effect."""
        if term.prior is None or len(quantities(term.prior)) == 1:
            return ""
        shares = self.moments.arrays[f"prior/{term.name}"][..., 1:].sum(axis=-1, keepdims=True)
        if not (rhat := split_rhat(shares)[0]) > _HIGHEST_RHAT:
            return ""
        return (
            f"The share of the markers of {term.name!r} that have an effect mixed slowly (R-hat "
            f"{rhat:.2f}), so their inclusion probabilities are rough. Raise draws or thin."
        )

    def prior_draws(self) -> dict[str, np.ndarray]:
        """Chains × draws of each prior's scale and shares."""
        return {
            f"{term.name} {label}": self.moments.arrays[f"prior/{term.name}"][..., at]
            for term in self.model.terms
            if term.prior is not None
            for at, label in enumerate(quantities(term.prior))
        }
