"""The fitted model, whatever the method and engine. Results are computed when asked for."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.fitting import summary
from gpred.fitting.estimation import Outcome
from gpred.fitting.fitted import FittedModel
from gpred.fitting.heritability import parent_caution
from gpred.fitting.options import Options
from gpred.fitting.posterior import Posterior
from gpred.fitting.results.fixed import FixedResults
from gpred.fitting.results.markers import MarkerResults
from gpred.fitting.results.parents import ParentResults
from gpred.fitting.results.records import RecordResults
from gpred.fitting.results.variances import VarianceResults
from gpred.fitting.store import save_fit
from gpred.io.atomic import PathLike
from gpred.model.model import Model
from gpred.sampling.markers.solution import MarkerSolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(VarianceResults, FixedResults, ParentResults, MarkerResults, RecordResults):
    """A fitted model, as ``gpred.fit`` returns it.

    Attributes
    ----------
    method, engine, reason : str
        What was used, and why. The method is "fixed" if no variance was free.
    family : str
        "gaussian", or "threshold" for a trait in classes, whose figures are of its liability.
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
        self.family = "gaussian" if model.liability is None else "threshold"
        self.reml, self.traits, self.n_records = model.reml, model.traits, model.n
        self.terms = tuple(term.name for term in model.terms if not term.is_error)
        self.genetic_terms = tuple(term.name for term in model.terms if term.genetic)

    def __repr__(self) -> str:
        status = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit of {', '.join(self.traits)} by {self.method}, engine {self.engine}{status}>"

    @property
    def aic(self) -> float:
        """Akaike's information criterion; smaller is better."""
        return self._fitted.criterion(2)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; smaller is better."""
        return self._fitted.criterion(np.log(self.n_records))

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
        solution, draws = self._fitted.estimate.solution, self._fitted.estimate.draws
        priors = solution.prior_draws() if isinstance(solution, MarkerSolution) else None
        return Posterior(self._model, draws, self._fitted.outcome.free, priors)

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
