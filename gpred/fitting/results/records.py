"""What a fit says of each record."""

import numpy as np
import pandas as pd

from gpred.fitting.liability import refuse
from gpred.fitting.matrices import Matrices
from gpred.fitting.records import outlier_table
from gpred.fitting.results.base import Results
from gpred.model.records import DROPPED_COLUMNS


class RecordResults(Results):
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

        For a threshold trait these are liabilities, measured from the first threshold.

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
        refuse(self._model, "residuals", "Only its fitted values are known.")
        return self._by_row(self._model.response - self._fitted_values(random))

    def outliers(self, level: float = 0.05) -> pd.DataFrame:
        """List the records that lie too far from what the others predict for them.

        The fit still holds them. To leave one out, set its trait to NA and fit again.

        Parameters
        ----------
        level : float, default 0.05
            The chance that sound data, with normal errors, have any record listed at all.

        Returns
        -------
        pandas.DataFrame
            Each outlier's ``row`` of the data (from 1), its observed and fitted values, its
            ``studentised`` residual, and a ``p`` that allows for the number of records; the
            farthest first.
        """
        return self._marked(outlier_table(self._fitted, level))

    @property
    def dropped(self) -> pd.DataFrame:
        """Each record that had a value but was not used, and why. Rows count from 1."""
        dropped = self._model.dropped
        return pd.DataFrame(columns=DROPPED_COLUMNS) if dropped is None else dropped.copy()

    @property
    def matrices(self) -> Matrices:
        """X, Z, K, V, V⁻¹, and the full covariances of the fixed effects and the BLUPs."""
        return self._matrices()
