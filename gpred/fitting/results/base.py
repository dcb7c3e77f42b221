"""What every kind of result needs of its fit."""

import pandas as pd

from gpred.errors import ConvergenceWarning, warn
from gpred.fitting.fitted import FittedModel
from gpred.fitting.matrices import Matrices
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction.predictor import Predictor


class Results:
    _fitted: FittedModel
    _model: Model
    _predictor: Predictor
    converged: bool
    traits: tuple[str, ...]
    genetic_terms: tuple[str, ...]

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Every table of an unconverged fit says so, however long after the fit it is asked for."""
        self._fitted.check_kernels()
        if not self.converged:
            warn("These results come from a fit that did not converge.", ConvergenceWarning)
        table.attrs["converged"] = self.converged
        return table

    def _matrices(self) -> Matrices:
        self._fitted.check_kernels()
        return Matrices(self._model, self._fitted.estimate.solution, self._fitted.index)

    def _effect_labels(self, term: Term) -> list[str]:
        return list(term.effects if term.effects != ("",) else self.traits[:1])
