"""What every kind of result needs of its fit."""

import pandas as pd

from gpred.errors import ConvergenceWarning, warn
from gpred.fitting.fitted import FittedModel
from gpred.model.model import Model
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
