"""``gpred.trial_means``: the first of two stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from gpred.errors import ConvergenceWarning, warn
from gpred.fitting.options import Variances
from gpred.kernels.base import Kernel
from gpred.model.columns import Table
from gpred.model.formula_random import Kernels, Terms
from gpred.model.residual import Weights
from gpred.model.specs import Residual
from gpred.trials.stages import FitArguments, Stages, cautions, variance_table, with_weights


@dataclass(frozen=True)
class TrialMeans:
    """Each entry's adjusted mean in each trial, and the model that takes them on.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each entry in each trial. The trait's column has the adjusted mean, ``se`` its
        standard error, and ``mean`` its ID in ``covariance``.
    covariance : Kernel
        The covariance of the means' errors, which is zero between trials.
    variances : pandas.DataFrame
        Each trial's own variances, and whether they ``converged``.
    model : dict
        The second stage, as arguments of ``gpred.fit`` and ``gpred.cross_validate``.
    """

    table: pd.DataFrame
    covariance: Kernel
    variances: pd.DataFrame
    model: FitArguments


def trial_means(
    formula: str,
    data: Table,
    random: Terms | None = None,
    *,
    environment: str | Sequence[str],
    kernels: Kernels = None,
    residual: Residual | bool = True,
    weights: Weights = None,
    fix: Variances | None = None,
    weighted_means: bool = False,
) -> TrialMeans:
    """Analyse each trial on its own, as the first of two stages.

    State the whole model, as for one stage. The terms that differ among an entry's plots in a trial
    are fitted here, with variances of each trial's own. The rest are left for the second stage.

    Parameters
    ----------
    formula, data, random
        As for ``gpred.fit``, with one trait.
    environment : str or list of str
        The columns that together name a trial.
    kernels, residual, weights, fix
        As for ``gpred.fit``.
    weighted_means : bool, default False
        Whether the second stage gives each mean only a weight, in place of the covariance of its
        trial's errors. That is an approximation, which lets every engine take the means.

    Returns
    -------
    TrialMeans
        The adjusted means with their full error covariance, and the model of the second stage.

    Examples
    --------
    >>> import gpred
    >>> plots = gpred.simulate_series(20, sites=2).records
    >>> means = gpred.trial_means("yield ~ site/C(rep) + (1|line)", plots, environment="site")
    >>> len(plots), len(means.table), len(gpred.fit(**means.model).gebv())
    (80, 40, 20)
    """
    stages = Stages(formula, data, random, environment, kernels, residual, weights, fix)
    for note in (*stages.model.notes, *stages.notes):
        warn(note)
    means, variances = [], []
    for trial, rows in stages.trials.items():
        own, fit = stages.first(trial, rows)
        for note in cautions(own, fit):
            warn(note, ConvergenceWarning)
        means.append(own)
        variances.append(variance_table(trial, fit))
    full = stages.second(means)
    model = with_weights(full, means) if weighted_means else full
    return TrialMeans(
        full["data"], full["residual"].known, pd.concat(variances, ignore_index=True), model
    )
