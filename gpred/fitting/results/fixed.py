"""A fit's fixed effects: estimates, adjusted means and tests."""

import pandas as pd

from gpred.fitting.results.base import Results
from gpred.fitting.wald import wald_tests


class FixedResults(Results):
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
        covariance = self._matrices().fixed_covariance().to_numpy()
        return self._marked(wald_tests(self._model, self._fitted.beta, covariance))
