"""A fit's variances, and the figures that follow from them."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from gpred.errors import ModelError, check_choice, nearest
from gpred.fitting.entry_heritability import entry_table
from gpred.fitting.heritability import parent_caution
from gpred.fitting.inference import correlations
from gpred.fitting.liability import refuse
from gpred.fitting.results.base import Results
from gpred.model.marker_priors import require_normal
from gpred.prediction.factors import loadings_table


class VarianceResults(Results):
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

    def heritability(self, basis: str = "record") -> pd.DataFrame:
        """Estimate how much of the differences among records, or among entries, is genetic.

        Parameters
        ----------
        basis : {"record", "entry"}, default "record"
            "record" gives the genetic terms' share of one record's variance. "entry" gives Cullis's
            heritability, which allows for replication and the design: it is the reliability of the
            differences among the entries that have records.

        Returns
        -------
        pandas.DataFrame
            The estimate and its standard error, for each trait and environment.
        """
        check_choice("basis", basis, ("record", "entry"))
        if basis == "entry":
            require_normal(self._model, "heritability of entries")
            refuse(self._model, "heritability of entries", "Go by their reliabilities.")
            self._fitted.caution(self._model.doubt)
            return self._marked(entry_table(self._fitted))
        self._fitted.caution(self._model.doubt, parent_caution(self._model))
        if not self.genetic_terms:
            self._fitted.caution(
                "The model has no genetic term, so its heritability of 0 is no estimate."
            )
        return self._marked(self._fitted.heritability_table())

    def _square(self, term: str, matrix: np.ndarray) -> pd.DataFrame:
        labels = self._effect_labels(self._model.term(term, residual=True))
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
        unknown |= np.abs(figures["estimate"]) > 1 - 1e-9  # At its limit, it has no slope.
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
