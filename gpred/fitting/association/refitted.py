"""The same model fitted again: with a marker among its fixed effects, or with other kernels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpred.engines.base import State
from gpred.engines.spectral.cache import shared_spectra
from gpred.errors import ConvergenceWarning, ModelError, listing, warn
from gpred.estimators.estimate import Estimate
from gpred.fitting.association.carriers import Carriers
from gpred.fitting.association.kept import Tests
from gpred.fitting.estimation import estimate
from gpred.fitting.fitted import FittedModel
from gpred.fitting.options import Control, Options
from gpred.model.fixed import FixedColumn, fixed_part
from gpred.model.model import Model


def refit(fitted: FittedModel, model: Model, theta: np.ndarray) -> Estimate:
    """From θ, holding what the fit held."""
    free, control = fitted.outcome.free, fitted.options.control
    held, start = (
        {name: value for name, value, own in zip(model.names, theta, which, strict=True) if own}
        for which in (~free, free)
    )
    control = Control(start=start or None, constrain=control.constrain, positive=control.positive)
    with shared_spectra(None):
        found = estimate(model, Options(fix=held or None, control=control), check=False).estimate
    if not isinstance(found.solution, State):
        raise ModelError("The model is too large to fit again in a scan, which needs a likelihood.")
    return found


def at_own_variances(
    fitted: FittedModel, null: State, carriers: Carriers, markers: np.ndarray
) -> Iterator[Tests]:
    """A whole REML fit for each marker, which suits any model."""
    model, d, stuck = replace(null.model, reml=True), len(carriers.designs), []
    columns = (*model.fixed.columns, *(FixedColumn(at, "(marker)", "(marker)") for at in range(d)))
    for own, block in carriers.blocks(markers):
        tests = Tests(own, np.full((len(own), d), np.nan), np.full((len(own), d, d), np.nan))
        for at, x in enumerate(block):
            added = np.column_stack([T @ x for T in carriers.designs])
            if sparse.issparse(model.X):
                X = sparse.hstack([model.X, sparse.csr_array(added)], format="csr")
            else:
                X = np.hstack([model.X, added])
            fixed, kept = fixed_part(X, columns, model.response)
            if not kept.all():
                continue
            found = refit(fitted, replace(model, fixed=fixed), null.theta)
            tests.effects[at] = (found.solution.beta + fixed.offset)[-d:]
            tests.covariances[at] = found.solution.fixed_covariance()[-d:, -d:]
            stuck += [] if found.converged else [own[at]]
        yield tests
    if stuck:
        names = listing(carriers.genotypes.markers.index[stuck])
        warn(f"The variances did not converge at the markers {names}.", ConvergenceWarning)
