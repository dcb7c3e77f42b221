"""A fit's fixed effects: estimates, adjusted means and tests."""

from collections.abc import Sequence

import pandas as pd

from gpred.fitting.anova import anova_table
from gpred.fitting.means import differences_table, means_table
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

    def anova(self) -> pd.DataFrame:
        """Test each fixed term by F, given the terms that do not contain it (type II).

        Returns
        -------
        pandas.DataFrame
            Each term's ``df``, Satterthwaite's ``denominator_df``, ``F`` and ``p``.
        """
        return self._marked(anova_table(self._fitted))

    def means(self, term: str | Sequence[str]) -> pd.DataFrame:
        """Estimate the adjusted mean of each level of a fixed factor.

        A mean gives equal weight to the levels of the other fixed factors, and takes covariates at
        their means.

        Parameters
        ----------
        term : str or list of str
            A factor, such as "gen"; or several, as "gen:env" or a list, for their combinations.

        Returns
        -------
        pandas.DataFrame
            Each level's ``estimate``, ``se`` and Satterthwaite's ``df``. A mean that the records
            cannot estimate is NaN, with a warning.

        Examples
        --------
        >>> import gpred
        >>> data = {"gen": list("AABBC"), "rep": list("xyxyx"), "y": [1, 2, 4, 7, 8]}
        >>> gpred.fit("y ~ gen + rep", data).means("gen")["estimate"].round(2).tolist()
        [1.5, 5.5, 9.0]
        """
        return self._marked(means_table(self._fitted, term))

    def differences(self, term: str | Sequence[str]) -> pd.DataFrame:
        """Compare every pair of adjusted means.

        Parameters
        ----------
        term : str or list of str
            As for ``means``.

        Returns
        -------
        pandas.DataFrame
            The mean of ``level1`` less that of ``level2``, with its ``se``, Satterthwaite's ``df``
            and the ``p`` of a t test, which makes no allowance for the number of pairs.
        """
        return self._marked(differences_table(self._fitted, term))
