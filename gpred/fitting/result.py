"""The fitted model, whatever the method and engine. Results are computed when asked for."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gpred.errors import ConvergenceWarning, ModelError, check_choice, nearest, warn
from gpred.estimators.region import Region
from gpred.fitting import candidates as cand
from gpred.fitting import inference, summary, values
from gpred.fitting.error_source import ErrorSource
from gpred.fitting.estimation import Outcome
from gpred.fitting.heritability import parent_caution, variance_shares
from gpred.fitting.matrices import Matrices
from gpred.fitting.options import Options
from gpred.fitting.predictor import Predictor
from gpred.fitting.wald import wald_tests
from gpred.model.model import Model
from gpred.model.records import DROPPED_COLUMNS
from gpred.model.term import Term

Terms = str | Sequence[str] | None


class Fit:
    """What ``gpred.fit`` returns.

    method, engine, reason: what was used, and why. The method is "fixed" if no variance was free.
    loglik: lme4's log-likelihood; NaN if nothing was factorised.
    converged, iterations, warnings: how it went, and all that was dropped or assumed.
    details: what is particular to the method, such as priors or the solver's rounds.
    """

    def __init__(
        self, model: Model, outcome: Outcome, options: Options, index: pd.Index | None
    ) -> None:
        self._model, self._outcome, self._options = model, outcome, options
        self._estimate = estimate = outcome.estimate
        self._theta = estimate.theta
        self._index = pd.RangeIndex(model.rows.n if model.rows else 0) if index is None else index
        self._parameters = int(outcome.free.sum()) + model.p
        self.method, self.engine, self.reason = outcome.method, outcome.engine, outcome.reason
        self.loglik, self.converged = float(estimate.loglik), bool(estimate.converged)
        self.iterations = estimate.trace[-1][0] if estimate.trace else 0
        self.warnings = [*model.notes, *estimate.warnings]
        self.details = estimate.details
        self.reml, self.traits, self.n_records = model.reml, model.traits, model.n
        self.terms = tuple(term.name for term in model.terms)
        self.genetic_terms = tuple(term.name for term in model.terms if term.genetic)
        self._errors = ErrorSource(estimate.solution, outcome.engine, options, self.warnings)
        self._predictor = Predictor(model, estimate.solution, self._errors)
        self._imprints = self._borrowed_imprints()

    def _borrowed_imprints(self) -> list[np.ndarray]:
        kernels = {id(t.kernel): t.kernel for t in self._model.components if t.kernel._borrowed}
        return [kernel.matvec(np.cos(np.arange(len(kernel)))) for kernel in kernels.values()]

    def _check_kernels(self) -> None:
        """Results are computed when asked for, from kernels that must still be the fit's."""
        for then, now in zip(self._imprints, self._borrowed_imprints(), strict=True):
            if not np.abs(now - then).max() <= 1e-10 * np.abs(then).max():
                raise ModelError(
                    "A kernel's matrix was changed after this model was fitted. Fit it again, or "
                    "give each fit its own copy of the matrix."
                )

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit of {', '.join(self.traits)} by {self.method}, engine {self.engine}{status}>"

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Every table of an unconverged fit says so, however long after the fit it is asked for."""
        self._check_kernels()
        if not self.converged:
            warn("These results come from a fit that did not converge.", ConvergenceWarning)
        table.attrs["converged"] = self.converged
        return table

    def _caution(self, *messages: str) -> None:
        """Warn of what bears only on the result that is being asked for."""
        for message in filter(None, messages):
            warn(message)
            if message not in self.warnings:
                self.warnings.append(message)

    def _genetic(self, names: Terms) -> list[Term]:
        self._caution("" if names else self._model.doubt)
        return values.genetic_terms(self._model, names)

    # Variances

    @cached_property
    def _covariance(self) -> np.ndarray:
        known = self._estimate.covariance
        return self._inverse_information(False) if known is None else known

    def _inverse_information(self, expected: bool) -> np.ndarray:
        region = Region(self._model, self._outcome.free, self._options.control.constrain)
        if not region.free.any():
            return np.zeros((len(self._theta),) * 2)
        return inference.inverse_information(self._errors.state(), region, self._theta, expected)

    @property
    def varcomp(self) -> pd.DataFrame:
        """Each parameter's estimate, se and boundary flag. A fixed or flagged one has no se."""
        estimate = self._estimate
        se = np.sqrt(np.maximum(self._covariance.diagonal(), 0))
        se = np.where(estimate.boundary | ~self._outcome.free, np.nan, se)
        columns = {"estimate": self._theta, "se": se, "boundary": estimate.boundary}
        if estimate.monte_carlo_error is not None:
            columns["mc_error"] = estimate.monte_carlo_error
        return self._marked(pd.DataFrame(columns, index=pd.Index(self._model.names, name="term")))

    def inverse_information(self, kind: str = "average") -> pd.DataFrame:
        """The covariance of the estimates, from the "average" or the "expected" information."""
        check_choice("kind", kind, ("average", "expected"))
        matrix = self._covariance if kind == "average" else self._inverse_information(True)
        return pd.DataFrame(matrix, index=self._model.names, columns=self._model.names, copy=True)

    def _function(self, function: Callable[[np.ndarray], Any]) -> dict[str, float]:
        if (draws := self._estimate.draws) is None:
            value, se = inference.delta_method(function, self._theta, self._covariance)
            return {"estimate": value, "se": se}
        sample = np.array([function(theta) for theta in draws.reshape(-1, len(self._theta))])
        lower, upper = np.quantile(sample, [0.025, 0.975])
        return {"estimate": sample.mean(), "se": sample.std(ddof=1), "lower": lower, "upper": upper}

    def function(self, function: Callable[[dict[str, float]], float]) -> pd.Series:
        """A function of the parameters by name, with its delta-method (or posterior) error."""
        names = self._model.names
        try:
            figures = self._function(lambda t: function(dict(zip(names, t, strict=True))))
        except KeyError as error:
            raise ModelError(
                f"The model has no parameter {error}. {nearest(error.args[0], names)}"
            ) from error
        return pd.Series(figures)

    def heritability(self) -> pd.DataFrame:
        """The genetic terms' share of a record's variance, for each trait and environment."""
        self._caution(self._model.doubt, parent_caution(self._model))
        if not self.genetic_terms:
            self._caution("The model has no genetic term, so its heritability of 0 is no estimate.")
        shares = variance_shares(self._model)
        rows = {label: self._function(share.heritability) for label, share in shares.items()}
        return self._marked(pd.DataFrame(rows).T.rename_axis("trait"))

    def _square(self, term: str, matrix: np.ndarray) -> pd.DataFrame:
        own = self._model.term(term, residual=True)
        labels = list(own.effects if own.effects != ("",) else self.traits[:1])
        return self._marked(pd.DataFrame(matrix, index=labels, columns=labels))

    def covariance(self, term: str, se: bool = False) -> pd.DataFrame:
        """A term's covariance across traits, environments or slopes; or its standard errors."""
        own = self._model.term(term, residual=True)
        if not se:
            return self._square(term, own.sigma(self._theta))
        return self._square(term, np.append(self.varcomp["se"], np.nan)[own.pattern])

    def correlation(self, term: str, se: bool = False) -> pd.DataFrame:
        """The same as correlations. An effect with no variance has none."""
        table = inference.correlations(self._model.term(term, residual=True), self._function)
        matrix = table["se" if se else "estimate"]
        if se:
            matrix[self.covariance(term, se=True).isna().to_numpy()] = np.nan
        return self._square(term, matrix)

    # Fixed effects and the likelihood

    @cached_property
    def _beta(self) -> np.ndarray:
        return self._estimate.solution.beta + self._model.offset

    @property
    def fixed(self) -> pd.DataFrame:
        """Each fixed effect's estimate and se."""
        model, (variances, error) = self._model, self._predictor.fixed_errors
        columns = {"estimate": self._beta, "se": np.sqrt(variances)}
        if len(self.traits) > 1:
            columns = {
                "trait": np.array(self.traits, dtype=object)[list(model.fixed_trait)],
                **columns,
            }
        if error is not None:
            columns["se_mc_error"] = error / (2 * columns["se"])
        return self._marked(pd.DataFrame(columns, index=pd.Index(model.fixed_names, name="term")))

    def wald(self) -> pd.DataFrame:
        """A chi-square test of each fixed term, given the terms that do not contain it."""
        covariance = self.matrices.fixed_covariance().to_numpy()
        return self._marked(wald_tests(self._model, self._beta, covariance))

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self._parameters

    @property
    def bic(self) -> float:
        return -2 * self.loglik + float(np.log(self.n_records)) * self._parameters

    # Random effects and what is selected on

    def blup(self, term: str, levels: Any = None, pev: bool = True) -> pd.DataFrame:
        """The BLUP, PEV and reliability of every level, recorded or not, or of some levels."""
        return self._marked(values.blup_table(self._predictor, self._model.term(term), levels, pev))

    def pev_blocks(self, term: str, levels: Any = None) -> pd.DataFrame:
        """The prediction error covariances among the effects of each level."""
        own = self._model.term(term)
        found = values.level_positions(own, levels)
        ids = own.kernel.ids if found is None else own.kernel.ids[found]
        labels = self.covariance(term).index
        index = pd.MultiIndex.from_product([ids, labels], names=["level", "effect"])
        blocks = self._predictor.blocks(own, found)[0].reshape(-1, own.d)
        return self._marked(pd.DataFrame(blocks, index=index, columns=labels, copy=True))

    def _ranking(self, given: Any, terms: Terms, pev: bool, abilities: bool) -> pd.DataFrame:
        own = self._genetic(terms)
        if own[0].coding is None and given is None and not abilities:
            return self._marked(values.row_table(self._predictor, own, pev))
        if abilities and len(cand.factor_columns(own)) < 2:
            raise ModelError("Crosses need genetic terms on two parent columns. Use gebv().")
        rows = (
            cand.all_candidates(self._model, own)
            if given is None
            else cand.given_candidates(own, given)
        )
        return self._marked(values.gebv_table(self._predictor, own, rows, pev, abilities))

    def gebv(self, candidates: Any = None, terms: Terms = None, pev: bool = True) -> pd.DataFrame:
        """The sum of the genetic terms for every candidate, or for those given; highest first."""
        return self._ranking(candidates, terms, pev, False)

    def crosses(
        self, candidates: Any = None, terms: Terms = None, pev: bool = True
    ) -> pd.DataFrame:
        """``gebv`` for pairs of parents, with each parent's GCA, the SCA, and which were tested."""
        return self._ranking(candidates, terms, pev, True)

    def selection_index(
        self,
        weights: Mapping[str, float],
        candidates: Any = None,
        terms: Terms = None,
        pev: bool = True,
    ) -> pd.DataFrame:
        """Σ weight × GEBV over traits or environments, with its own PEV and reliability."""
        own = self._genetic(terms)
        return self._marked(values.index_table(self._predictor, own, weights, candidates, pev))

    def predict(
        self,
        genotypes: Any,
        candidates: Any = None,
        *,
        terms: Terms = None,
        max_missing: float = 0.1,
        pev: bool = True,
    ) -> pd.DataFrame:
        """Score newly genotyped lines, or the crosses that have a new parent, without refitting.

        With a kernel for each parent, ``genotypes`` maps a factor's name to its new genotypes.
        ``max_missing`` is the share of the model's markers that they may lack. The counts of
        matched, swapped and absent markers are in the table's ``attrs["markers"]``.
        """
        own = self._genetic(terms)
        own, new, matching = values.extend_terms(own, genotypes, max_missing)
        if candidates is None:
            rows = cand.all_candidates(self._model, own, new)
        else:
            rows = cand.given_candidates(own, candidates)
        table = values.gebv_table(self._predictor, own, rows, pev, values.are_crosses(own))
        table.attrs["markers"] = matching
        return self._marked(table)

    def marker_effects(self, term: str) -> pd.DataFrame:
        """The effect of one copy of each marker's counted allele, as RR-BLUP gives it."""
        return self._marked(values.marker_table(self._predictor, self._model.term(term)))

    # Records

    def _by_row(self, observations: np.ndarray) -> pd.Series | pd.DataFrame:
        table = np.full((len(self._index), len(self.traits)), np.nan)
        table[self._model.record, self._model.trait] = observations
        frame = pd.DataFrame(table, index=self._index, columns=list(self.traits))
        return frame if len(self.traits) > 1 else frame.iloc[:, 0]

    def _fitted(self, random: bool) -> np.ndarray:
        self._check_kernels()
        terms = self._model.terms if random else ()
        return sum(
            (t.Z @ self._predictor.effects(t).ravel() for t in terms), self._model.X @ self._beta
        )

    def fitted(self, random: bool = True) -> pd.Series | pd.DataFrame:
        """Xb + ΣZu, or Xb alone, for each row of the data; NaN for a row that was not used."""
        return self._by_row(self._fitted(random))

    def residuals(self, random: bool = True) -> pd.Series | pd.DataFrame:
        """The records less ``fitted``."""
        return self._by_row(self._model.response - self._fitted(random))

    @property
    def dropped(self) -> pd.DataFrame:
        """Each record that had a value but was not used, and why. Rows count from 1."""
        dropped = self._model.dropped
        return pd.DataFrame(columns=DROPPED_COLUMNS) if dropped is None else dropped.copy()

    @property
    def matrices(self) -> Matrices:
        """X, Z, K, V, V⁻¹, and the full covariances of the fixed effects and the BLUPs."""
        self._check_kernels()
        return Matrices(self._model, self._estimate.solution, self._index)

    # The course of the fit

    @property
    def trace(self) -> pd.DataFrame:
        """The log-likelihood and the parameters at each iteration; 0 is the start."""
        rows = [(iteration, loglik, *theta) for iteration, loglik, theta in self._estimate.trace]
        return pd.DataFrame(rows, columns=["iteration", "loglik", *self._model.names])

    @property
    def posterior(self) -> Any:
        """The draws of a Gibbs fit, with their summaries and diagnostics."""
        from gpred.fitting.posterior import Posterior

        if self._estimate.draws is None:
            raise ModelError("Only a fit by method='gibbs' has a posterior.")
        self._caution(self._model.doubt, parent_caution(self._model))
        return Posterior(self._model, self._estimate.draws, self._outcome.free)

    def plot_trace(self, path: Any = None) -> Any:
        """A Matplotlib figure of ``trace``, saved too if a path is given."""
        return summary.plot_trace(self, path)

    def summary(self) -> str:
        return summary.summary(self)

    def save(self, path: Any) -> None:
        """Store the fit, with its records and kernels, for ``gpred.load_fit``."""
        from gpred.fitting.store import save_fit

        self._check_kernels()
        save_fit(self, path)
