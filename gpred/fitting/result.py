"""The fitted model, whatever the method and engine. Results are computed when asked for."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpred.data.genotypes import GenotypesLike
from gpred.errors import ConvergenceWarning, ModelError, check_choice, nearest, warn
from gpred.fitting import summary
from gpred.fitting.estimation import Outcome
from gpred.fitting.fitted import FittedModel
from gpred.fitting.heritability import parent_caution
from gpred.fitting.inference import correlations
from gpred.fitting.matrices import Matrices
from gpred.fitting.options import Options
from gpred.fitting.posterior import Posterior
from gpred.fitting.store import save_fit
from gpred.fitting.wald import wald_tests
from gpred.io.atomic import PathLike
from gpred.model.model import Model
from gpred.model.records import DROPPED_COLUMNS
from gpred.model.term import Term
from gpred.prediction import candidates as cand
from gpred.prediction import tables as values
from gpred.prediction.candidates import Candidates
from gpred.prediction.factors import loadings_table, performance_table
from gpred.prediction.tables import Levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Terms = str | Sequence[str] | None


class Fit:
    """A fitted model, as ``gpred.fit`` returns it.

    Attributes
    ----------
    method, engine, reason : str
        What was used, and why. The method is "fixed" if no variance was free.
    loglik : float
        The log-likelihood, as lme4 defines it; NaN if nothing was factorised.
    converged, reml : bool
        Whether the search converged, and whether the likelihood is the restricted one.
    iterations, n_records : int
        The numbers of iterations and of records used.
    traits, terms, genetic_terms : tuple of str
        The names of the traits, the random terms, and those that count in the GEBV.
    warnings : list of str
        All that was dropped or assumed.
    details : dict
        What is particular to the method, such as priors or the solver's rounds.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> data = pd.DataFrame({"line": list("AABBCC"), "y": [1, 2, 4, 5, 8, 10]})
    >>> fit = gpred.fit("y ~ 1", data, {"line": gpred.Random("line", genetic=True)})
    >>> fit.gebv()[["line", "gebv"]].round(2)
      line  gebv
    0    C  3.86
    1    B -0.48
    2    A -3.38
    """

    def __init__(
        self, model: Model, outcome: Outcome, options: Options, index: pd.Index | None
    ) -> None:
        self._fitted = FittedModel(model, outcome, options, index)
        self._model, self._predictor, estimate = model, self._fitted.predictor, outcome.estimate
        self.method, self.engine, self.reason = outcome.method, outcome.engine, outcome.reason
        self.loglik, self.converged = float(estimate.loglik), bool(estimate.converged)
        self.iterations = estimate.trace[-1][0] if estimate.trace else 0
        self.warnings = self._fitted.warnings
        self.details = estimate.details
        self.reml, self.traits, self.n_records = model.reml, model.traits, model.n
        self.terms = tuple(term.name for term in model.terms if not term.is_error)
        self.genetic_terms = tuple(term.name for term in model.terms if term.genetic)

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit of {', '.join(self.traits)} by {self.method}, engine {self.engine}{status}>"

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Every table of an unconverged fit says so, however long after the fit it is asked for."""
        self._fitted.check_kernels()
        if not self.converged:
            warn("These results come from a fit that did not converge.", ConvergenceWarning)
        table.attrs["converged"] = self.converged
        return table

    def _genetic(self, names: Terms) -> list[Term]:
        self._fitted.caution("" if names else self._model.doubt)
        return values.genetic_terms(self._model, names)

    # Variances

    @property
    def varcomp(self) -> pd.DataFrame:
        """Each parameter's estimate, se and boundary flag. A fixed or flagged one has no se."""
        return self._marked(self._fitted.variance_table())

    def inverse_information(self, kind: str = "average") -> pd.DataFrame:
        """Give the sampling covariance of the estimated variances.

        Parameters
        ----------
        kind : {"average", "expected"}, default "average"
            The information matrix to invert.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each parameter.
        """
        check_choice("kind", kind, ("average", "expected"))
        matrix = (
            self._fitted.covariance if kind == "average" else self._fitted.inverse_information(True)
        )
        return pd.DataFrame(matrix, index=self._model.names, columns=self._model.names, copy=True)

    def function(self, function: Callable[[dict[str, float]], float]) -> pd.Series:
        """Estimate a function of the variances, such as a ratio.

        Parameters
        ----------
        function : callable
            Takes a dict of the parameters, named as in ``varcomp``, and returns a number.

        Returns
        -------
        pandas.Series
            The estimate, with its delta-method (or posterior) standard error.
        """
        names = self._model.names
        try:
            figures = self._fitted.function(lambda t: function(dict(zip(names, t, strict=True))))
        except KeyError as error:
            raise ModelError(
                f"The model has no parameter {error}. {nearest(error.args[0], names)}"
            ) from error
        return pd.Series(figures, dtype=float)

    def heritability(self) -> pd.DataFrame:
        """Estimate the genetic terms' share of a record's variance.

        Returns
        -------
        pandas.DataFrame
            The estimate and its standard error, for each trait and environment.
        """
        self._fitted.caution(self._model.doubt, parent_caution(self._model))
        if not self.genetic_terms:
            self._fitted.caution(
                "The model has no genetic term, so its heritability of 0 is no estimate."
            )
        return self._marked(self._fitted.heritability_table())

    def _square(self, term: str, matrix: np.ndarray) -> pd.DataFrame:
        own = self._model.term(term, residual=True)
        labels = list(own.effects if own.effects != ("",) else self.traits[:1])
        return self._marked(pd.DataFrame(matrix, index=labels, columns=labels))

    def covariance(self, term: str, se: bool = False) -> pd.DataFrame:
        """Give a term's covariance across traits, environments or slopes.

        Parameters
        ----------
        term : str
            The name of a random term, or "residual".
        se : bool, default False
            Whether to give the standard errors instead.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each effect of one level.
        """
        own = self._model.term(term, residual=True)
        return self._square(
            term, self._fitted.covariance_errors(own) if se else own.sigma(self._fitted.theta)
        )

    def correlation(self, term: str, se: bool = False) -> pd.DataFrame:
        """Give a term's correlations across traits, environments or slopes.

        Parameters
        ----------
        term : str
            The name of a random term, or "residual".
        se : bool, default False
            Whether to give the standard errors instead.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each effect. An effect with no variance has no correlation.
        """
        own = self._model.term(term, residual=True)
        if not se and self._fitted.estimate.draws is None:
            return self._square(term, correlations(own, self._fitted.theta).round(14))
        figures = self._fitted.function(partial(correlations, own))
        unknown = np.isnan(self._fitted.covariance_errors(own)) | np.eye(own.d, dtype=bool)
        return self._square(
            term, np.where(unknown, np.nan, figures["se"]) if se else figures["estimate"].round(14)
        )

    def loadings(self, term: str) -> pd.DataFrame:
        """The loadings of a factor-analytic term, turned to their principal axes.

        Parameters
        ----------
        term : str
            The term's name.

        Returns
        -------
        pandas.DataFrame
            A row for each environment or trait, with fa1, fa2 and so on, the ``specific`` variance,
            and the share of its genetic variance that the factors have ``explained``.
        """
        return self._marked(loadings_table(self._model.term(term), self._fitted.theta))

    def effective_dimensions(self) -> pd.DataFrame:
        """How many parameters' worth of the records each random term takes up.

        Returns
        -------
        pandas.DataFrame
            For each term and the residual, its ``effective`` dimension and the number of its
            ``effects``. Under REML the effective ones add up to the records less the fixed effects.
        """
        return self._marked(self._fitted.dimension_table())

    # Fixed effects and the likelihood

    @property
    def fixed(self) -> pd.DataFrame:
        """Each fixed effect's estimate and se."""
        return self._marked(self._fitted.fixed_table())

    def wald(self) -> pd.DataFrame:
        """Test each fixed term, given the terms that do not contain it.

        Returns
        -------
        pandas.DataFrame
            A chi-square test for each term.
        """
        covariance = self.matrices.fixed_covariance().to_numpy()
        return self._marked(wald_tests(self._model, self._fitted.beta, covariance))

    @property
    def aic(self) -> float:
        """Akaike's information criterion; smaller is better."""
        return self._fitted.criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; smaller is better."""
        return self._fitted.criterion(np.log(self.n_records))

    # Random effects and what is selected on

    def blup(self, term: str, levels: Levels = None, pev: bool = True) -> pd.DataFrame:
        """Predict the effects of one term's levels, whether they have records or not.

        Parameters
        ----------
        term : str
            The name of a random term.
        levels : str or list, optional
            The levels wanted. By default, all.
        pev : bool, default True
            Whether to add prediction error variances and reliabilities, which take longer.

        Returns
        -------
        pandas.DataFrame
            The best linear unbiased prediction (BLUP) of each effect, indexed by level.
        """
        return self._marked(values.blup_table(self._predictor, self._model.term(term), levels, pev))

    def pev_blocks(self, term: str, levels: Levels = None) -> pd.DataFrame:
        """Give the prediction error covariances among the effects of each level.

        Parameters
        ----------
        term : str
            The name of a random term.
        levels : str or list, optional
            The levels wanted. By default, all.

        Returns
        -------
        pandas.DataFrame
            A square block for each level, indexed by level and effect.
        """
        own = self._model.term(term)
        found = values.level_positions(own, levels)
        ids = own.kernel.ids if found is None else own.kernel.ids[found]
        labels = self.covariance(term).index
        index = pd.MultiIndex.from_product([ids, labels], names=["level", "effect"])
        blocks = self._predictor.blocks(own, found)[0].reshape(-1, own.d)
        return self._marked(pd.DataFrame(blocks, index=index, columns=labels, copy=True))

    def performance(self, term: str, se: bool = True) -> pd.DataFrame:
        """Each level's overall performance and stability, from a factor-analytic term.

        Parameters
        ----------
        term : str
            The term's name.
        se : bool
            Whether to give their standard errors.

        Returns
        -------
        pandas.DataFrame
            ``overall`` and ``stability`` in the trait's units, their errors, and the score on each
            factor; the highest first. A low ``stability`` figure means a steady line.
        """
        return self._marked(performance_table(self._predictor, self._model.term(term), se))

    def _ranking(self, given: Candidates, terms: Terms, pev: bool, abilities: bool) -> pd.DataFrame:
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

    def gebv(
        self, candidates: Candidates = None, terms: Terms = None, pev: bool = True
    ) -> pd.DataFrame:
        """Rank candidates by their genomic estimated breeding value (GEBV).

        Parameters
        ----------
        candidates : list or pandas.DataFrame, optional
            IDs, or a table with a column for each factor of the terms. By default, all.
        terms : str or list of str, optional
            The terms to add up. By default, the genetic terms.
        pev : bool, default True
            Whether to add prediction error variances and reliabilities, which take longer.

        Returns
        -------
        pandas.DataFrame
            Each candidate's sum of the terms and number of records; highest first.
        """
        return self._ranking(candidates, terms, pev, False)

    def crosses(
        self, candidates: Candidates = None, terms: Terms = None, pev: bool = True
    ) -> pd.DataFrame:
        """Rank pairs of parents, whether their cross was tested or not.

        Parameters
        ----------
        candidates : list or pandas.DataFrame, optional
            IDs, or a table with a column for each factor of the terms. By default, all.
        terms : str or list of str, optional
            The terms to add up. By default, the genetic terms.
        pev : bool, default True
            Whether to add prediction error variances and reliabilities, which take longer.

        Returns
        -------
        pandas.DataFrame
            The table of ``gebv``, with each parent's general combining ability, the pair's specific
            combining ability, and whether it was tested.
        """
        return self._ranking(candidates, terms, pev, True)

    def selection_index(
        self,
        weights: Mapping[str, float],
        candidates: Candidates = None,
        terms: Terms = None,
        pev: bool = True,
    ) -> pd.DataFrame:
        """Rank candidates by a weighted sum of their GEBVs.

        Parameters
        ----------
        weights : dict of str to float
            The weight of each trait or environment, or of each "trait:environment".
        candidates : list or pandas.DataFrame, optional
            IDs, or a table with a column for each factor of the terms. By default, all.
        terms : str or list of str, optional
            The terms to add up. By default, the genetic terms.
        pev : bool, default True
            Whether to add prediction error variances and reliabilities, which take longer.

        Returns
        -------
        pandas.DataFrame
            Each candidate's index; highest first.
        """
        own = self._genetic(terms)
        return self._marked(values.index_table(self._predictor, own, weights, candidates, pev))

    def predict(
        self,
        genotypes: GenotypesLike | Mapping[str, GenotypesLike],
        candidates: Candidates = None,
        *,
        terms: Terms = None,
        max_missing: float = 0.1,
        pev: bool = True,
    ) -> pd.DataFrame:
        """Score newly genotyped lines, or the crosses that have a new parent, without refitting.

        Parameters
        ----------
        genotypes : Genotypes, pandas.DataFrame or dict
            The new genotypes. With a kernel for each parent, a dict of them by factor.
        candidates : list or pandas.DataFrame, optional
            As for ``gebv``. By default, all that involve a new line.
        terms : str or list of str, optional
            The terms to add up. By default, the genetic terms.
        max_missing : float, default 0.1
            The share of the model's markers that the new genotypes may lack.
        pev : bool, default True
            Whether to add prediction error variances and reliabilities, which take longer.

        Returns
        -------
        pandas.DataFrame
            The table of ``gebv`` or ``crosses``. Its ``attrs["markers"]`` counts the matched,
            swapped and absent markers.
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
        """Give the effect of one copy of each marker's counted allele, as RR-BLUP does.

        Parameters
        ----------
        term : str
            The name of a term whose kernel was made from markers.

        Returns
        -------
        pandas.DataFrame
            A row for each marker and effect.
        """
        return self._marked(values.marker_table(self._predictor, self._model.term(term)))

    # Records

    def _by_row(self, observations: np.ndarray) -> pd.Series | pd.DataFrame:
        table = np.full((len(self._fitted.index), len(self.traits)), np.nan)
        table[self._model.record, self._model.trait] = observations
        frame = pd.DataFrame(table, index=self._fitted.index, columns=list(self.traits))
        return frame if len(self.traits) > 1 else frame.iloc[:, 0]

    def _fitted_values(self, random: bool) -> np.ndarray:
        self._fitted.check_kernels()
        terms = [term for term in self._model.terms if random and not term.is_error]
        return sum(
            (t.Z @ self._predictor.effects(t).ravel() for t in terms),
            self._model.X @ self._fitted.beta,
        )

    def fitted(self, random: bool = True) -> pd.Series | pd.DataFrame:
        """Give the fitted values, Xb + ΣZu.

        Parameters
        ----------
        random : bool, default True
            Whether the fitted values include the random effects.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A value for each row of the data and each trait; NaN for a row that was not used.
        """
        return self._by_row(self._fitted_values(random))

    def residuals(self, random: bool = True) -> pd.Series | pd.DataFrame:
        """Give the records less their fitted values.

        Parameters
        ----------
        random : bool, default True
            Whether the fitted values include the random effects.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A value for each row of the data and each trait; NaN for a row that was not used.
        """
        return self._by_row(self._model.response - self._fitted_values(random))

    @property
    def dropped(self) -> pd.DataFrame:
        """Each record that had a value but was not used, and why. Rows count from 1."""
        dropped = self._model.dropped
        return pd.DataFrame(columns=DROPPED_COLUMNS) if dropped is None else dropped.copy()

    @property
    def matrices(self) -> Matrices:
        """X, Z, K, V, V⁻¹, and the full covariances of the fixed effects and the BLUPs."""
        self._fitted.check_kernels()
        return Matrices(self._model, self._fitted.estimate.solution, self._fitted.index)

    # The course of the fit

    @property
    def trace(self) -> pd.DataFrame:
        """The log-likelihood and the parameters at each iteration; 0 is the start."""
        return self._fitted.trace_table()

    @property
    def posterior(self) -> Posterior:
        """The draws of a Gibbs fit, with their summaries and diagnostics."""
        if self._fitted.estimate.draws is None:
            raise ModelError("Only a fit by method='gibbs' has a posterior.")
        self._fitted.caution(self._model.doubt, parent_caution(self._model))
        return Posterior(self._model, self._fitted.estimate.draws, self._fitted.outcome.free)

    def plot_trace(self, path: PathLike | None = None) -> "Figure":
        """Plot the course of the fit, as ``trace`` holds it.

        Parameters
        ----------
        path : str or path, optional
            A file to save the plot in.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        return summary.plot_trace(self._fitted, path)

    def summary(self) -> str:
        """Describe the fit in text.

        Returns
        -------
        str
            The main results, laid out for printing.
        """
        return summary.summary(self._fitted)

    def save(self, path: PathLike) -> None:
        """Store the fit, with its records and kernels, for ``gpred.load_fit``.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        self._fitted.check_kernels()
        save_fit(self._fitted, path)


def fitted_model(fit: Fit) -> FittedModel:
    """The inside of a fit, for the rest of gpred."""
    return fit._fitted
