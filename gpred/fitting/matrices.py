"""The full matrices of a fitted model. Each is formed only when asked for."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from gpred._resources import require_memory
from gpred.engines.base import Solution
from gpred.engines.dense.engine import DenseEngine
from gpred.errors import ModelError
from gpred.fitting.liability import refuse
from gpred.kernels.base import Kernel
from gpred.linalg.dense import mirror
from gpred.model.marker_priors import require_normal
from gpred.model.model import Model
from gpred.model.targets import covariance_with_records
from gpred.model.term import Term
from gpred.prediction.tables import Levels, level_positions


class Matrices:
    """The full matrices of a fit, as ``Fit.matrices`` gives them.

    Rows that are records go trait by trait, as in ``records``.
    """

    def __init__(self, model: Model, solution: Solution, index: pd.Index) -> None:
        self._model, self._solution, self._index = model, solution, index

    @cached_property
    def records(self) -> pd.Index:
        """The data's label for each record in the fit; with its trait, if there are several."""
        labels = self._index[self._model.record]
        if len(self._model.traits) == 1:
            return labels
        return pd.MultiIndex.from_arrays([np.array(self._model.traits)[self._model.trait], labels])

    def X(self) -> np.ndarray | sparse.csr_array:
        """Give the design of the fixed effects.

        Returns
        -------
        numpy.ndarray or scipy.sparse.csr_array
            A column for each row of ``Fit.fixed``; sparse if there are very many.
        """
        return self._model.X.copy()

    def Z(self, term: str) -> sparse.csr_array:
        """Give the design of a random term.

        Parameters
        ----------
        term : str
            The name of a random term.

        Returns
        -------
        scipy.sparse.csr_array
            A column for each level, or for each effect of each level in turn.
        """
        return sparse.csr_array(self._model.term(term).Z, copy=True)

    def K(self, term: str) -> Kernel:
        """Give the covariance among a term's levels.

        Parameters
        ----------
        term : str
            The name of a random term, or "residual".

        Returns
        -------
        Kernel
            The term's kernel, whose ``to_frame()`` gives its matrix.
        """
        return self._model.term(term, residual=True).kernel

    def V(self) -> np.ndarray:
        """Form the covariance of the records, at the estimated variances.

        Returns
        -------
        numpy.ndarray
            A row and a column for each record.
        """
        require_normal(self._model, "one covariance of the records")
        refuse(self._model, "covariance of the records", "Each random term has one.")
        return mirror(DenseEngine(self._model).covariance(self._solution.theta).T)

    def V_inverse(self) -> np.ndarray:
        """Invert the covariance of the records.

        Returns
        -------
        numpy.ndarray
            A row and a column for each record.
        """
        try:
            return cho_solve(cho_factor(self.V(), overwrite_a=True), np.eye(self._model.n))
        except LinAlgError:
            raise ModelError(
                "V has no inverse: the residual is zero, and the kernel singular."
            ) from None

    def fixed_covariance(self) -> pd.DataFrame:
        """Give the covariance of the fixed effects' estimates.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each fixed effect.
        """
        model = self._model
        require_memory(16.0 * model.p**2, "That covariance", "fit.fixed has the standard errors.")
        labels = [column.label(model.traits) for column in model.fixed.columns]
        return pd.DataFrame(self._solution.fixed_covariance(), index=labels, columns=labels)

    def blup_covariance(self, term: str, levels: Levels = None) -> pd.DataFrame:
        """Form the covariance of a term's BLUPs, Var(û) = GZ'PZG.

        Parameters
        ----------
        term : str
            The name of a random term.
        levels : str or list, optional
            The levels wanted. By default, all.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each effect of each level.
        """
        own, found = self._levels(term, levels)
        columns = (found[:, None] * own.d + np.arange(own.d)).ravel()
        target = {own.name: sparse.eye_array(own.q * own.d, format="csr")[columns]}
        C = covariance_with_records([own], self._solution.theta, target)
        labels = own.kernel.ids[found]
        labels = labels if own.d == 1 else pd.MultiIndex.from_product([labels, own.effects])
        return pd.DataFrame(C.T @ self._solution.project(C), index=labels, columns=labels)

    def pev(self, term: str, levels: Levels = None) -> pd.DataFrame:
        """Form the covariance of a term's prediction errors, Var(û − u) = G − Var(û).

        Parameters
        ----------
        term : str
            The name of a random term.
        levels : str or list, optional
            The levels wanted. By default, all.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each effect of each level.
        """
        own, found = self._levels(term, levels)
        prior = np.kron(own.kernel.block(found, found), own.sigma(self._solution.theta))
        return prior - self.blup_covariance(term, levels)

    def _levels(self, name: str, levels: Levels) -> tuple[Term, np.ndarray]:
        term = self._model.term(name)
        found = np.arange(term.q) if levels is None else level_positions(term, levels)
        assert found is not None
        size = len(found) * term.d
        require_memory(
            24.0 * size * (size + self._model.n),
            f"The full matrix for {size:,} effects of {name!r}",
            "Pass the levels that you need, or use fit.blup() for the diagonal.",
        )
        return term, found
