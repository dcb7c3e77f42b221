"""The inside of a fit: what was estimated, and the lazy results that several tables share.

``Fit`` is its public face. Storage, summaries, tests and cross-validation work on this.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.errors import ModelError, warn
from gpred.estimators.region import Region
from gpred.fitting.error_source import ErrorSource
from gpred.fitting.estimation import Outcome
from gpred.fitting.heritability import VarianceShares
from gpred.fitting.inference import delta_method, inverse_information
from gpred.fitting.leverage import approximate_diagonal, exact_diagonal
from gpred.fitting.liability import refuse, with_thresholds
from gpred.fitting.options import Options
from gpred.fitting.outliers import Search, Studentised
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction.predictor import Predictor

APPROXIMATE = (
    "The model is too large for exact studentised residuals, so each record's leverage comes from "
    "the number of records in its groups."
)


class FittedModel:
    def __init__(
        self, model: Model, outcome: Outcome, options: Options, index: pd.Index | None = None
    ) -> None:
        """``index`` labels the rows of the user's table."""
        self.model, self.outcome, self.options = model, outcome, options
        self.estimate, self.theta = outcome.estimate, outcome.estimate.theta
        self.index = pd.RangeIndex(model.rows.n if model.rows else 0) if index is None else index
        self.parameter_count = outcome.parameter_count
        self.warnings = [*model.notes, *self.estimate.warnings]
        self.errors = ErrorSource(self.estimate.solution, outcome.engine, options, self.warnings)
        self.predictor = Predictor(model, self.estimate.solution, self.errors, outcome.known)
        self._imprints = self._kernel_imprints()

    def _kernel_imprints(self) -> list[np.ndarray]:
        kernels = {id(t.kernel): t.kernel for t in self.model.components if t.kernel.shares_memory}
        return [kernel.matvec(np.cos(np.arange(len(kernel)))) for kernel in kernels.values()]

    def check_kernels(self) -> None:
        """Results are computed when asked for, from kernels that must still be the fit's."""
        for then, now in zip(self._imprints, self._kernel_imprints(), strict=True):
            if not np.abs(now - then).max() <= 1e-10 * np.abs(then).max():
                raise ModelError(
                    "A kernel's matrix was changed after this model was fitted. Fit it again, or "
                    "give each fit its own copy of the matrix."
                )

    def caution(self, *messages: str) -> None:
        """Warn of what bears only on the result that is being asked for."""
        for message in filter(None, messages):
            warn(message)
            if message not in self.warnings:
                self.warnings.append(message)

    def criterion(self, penalty: float) -> float:
        """An information criterion, with this penalty for each parameter."""
        return float(-2 * self.estimate.loglik + penalty * self.parameter_count)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The sampling covariance of θ."""
        known = self.estimate.covariance
        return self.inverse_information(expected=False) if known is None else known

    def inverse_information(self, expected: bool) -> np.ndarray:
        refuse(self.model, "expected information", "Leave kind out.")
        region = Region(self.model, self.outcome.free, self.options.control.constrain)
        if not region.free.any():
            return np.zeros((len(self.theta),) * 2)
        return inverse_information(self.errors.state(), region, self.theta, expected)

    def function(self, function: Callable[[np.ndarray], ArrayLike]) -> dict[str, np.ndarray]:
        """Any function of θ, or array of them, with delta-method or posterior errors."""
        if (draws := self.estimate.draws) is None:
            value, se = delta_method(function, self.theta, self.covariance)
            return {"estimate": value, "se": se}
        sample = np.array([function(theta) for theta in draws.reshape(-1, len(self.theta))])
        lower, upper = np.quantile(sample, [0.025, 0.975], axis=0)
        mean, sd = sample.mean(axis=0), sample.std(axis=0, ddof=1)
        return {"estimate": mean, "se": sd, "lower": lower, "upper": upper}

    def variance_table(self) -> pd.DataFrame:
        estimate, se = self.estimate, np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        se = np.where(estimate.boundary | ~self.outcome.free | (se == 0), np.nan, se)
        columns = {"estimate": self.theta, "se": se, "boundary": estimate.boundary}
        if estimate.monte_carlo_error is not None:
            columns["mc_error"] = estimate.monte_carlo_error
        return pd.DataFrame(columns, index=pd.Index(self.model.names, name="term"))

    def covariance_errors(self, term: Term) -> np.ndarray:
        """The standard error of each entry of Σ, if a parameter that has one bears on it."""
        own, J = term.parameters, term.jacobian(self.theta)
        variances = np.einsum(
            "kab,kab->ab", np.tensordot(self.covariance[np.ix_(own, own)], J, 1), J
        )
        known = J[self.variance_table()["se"].notna().to_numpy()[own]].any(axis=0)
        return np.where(known, np.sqrt(np.maximum(variances, 0)), np.nan)

    def heritability_table(self) -> pd.DataFrame:
        shares = VarianceShares(self.model)
        return pd.DataFrame(
            self.function(shares.heritability), pd.Index(shares.labels, name="trait")
        )

    @cached_property
    def beta(self) -> np.ndarray:
        return self.estimate.solution.beta + self.model.fixed.offset

    def fixed_table(self) -> pd.DataFrame:
        model, (variances, error) = self.model, self.predictor.fixed_errors
        index = pd.Index([column.name for column in model.fixed.columns], name="term")
        table = pd.DataFrame({"estimate": self.beta, "se": np.sqrt(variances)}, index=index)
        if len(model.traits) > 1:
            table.insert(0, "trait", [model.traits[column.trait] for column in model.fixed.columns])
        table = table if error is None else table.assign(se_mc_error=error / (2 * table["se"]))
        return table if model.liability is None else with_thresholds(model, table)

    def dimension_table(self) -> pd.DataFrame:
        """A term's effective dimension is the trace of P times its part of V."""
        refuse(self.model, "effective dimensions", "Go by the variances.")
        state, terms = self.errors.state(), self.model.components
        parts = [(t.parameters, t.covariance.radial(state.theta[t.parameters])) for t in terms]
        columns = {
            "effective": [state.parameter_traces[own] @ size for own, size in parts],
            "effects": [t.Z.nnz if t.is_error else len(t.recorded) * t.d for t in terms],
        }
        return pd.DataFrame(columns, index=pd.Index([term.name for term in terms], name="term"))

    @cached_property
    def studentised(self) -> Studentised:
        refuse(self.model, "residuals or outliers", "Only its fitted values are known.")
        state = self.errors.factorised()
        diagonal = None if state is None else exact_diagonal(state, self.outcome.engine)
        if diagonal is None:
            self.caution(APPROXIMATE)
            diagonal = approximate_diagonal(self.model, self.theta)
        solution = self.estimate.solution if state is None else state
        return Search(solution, diagonal, 0 if state is None else 100).studentised()

    def trace_table(self) -> pd.DataFrame:
        rows = [(iteration, loglik, *theta) for iteration, loglik, theta in self.estimate.trace]
        return pd.DataFrame(rows, columns=["iteration", "loglik", *self.model.names])
