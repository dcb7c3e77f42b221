"""The heritability of entries (Cullis et al. 2006): how well their differences are predicted.

It is 1 − the mean error variance of a difference / the mean variance of a difference. For unrelated
entries the latter is 2σ². A mean over all pairs is twice that of the deviations from their mean.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.fitting.fitted import FittedModel
from gpred.fitting.heritability import record_groups
from gpred.fitting.sensitivity import batch_size, error_slopes
from gpred.linalg.dense import chunks
from gpred.model.columns import Rows, joint_codes
from gpred.model.model import Model
from gpred.model.targets import Target, covariance_with_records, target_rows
from gpred.model.term import Term
from gpred.prediction import candidates as cand
from gpred.prediction.tables import genetic_terms

# With more entries than this, the standard error (not the estimate) comes from random contrasts.
_FEW_ENTRIES, _CONTRASTS = 300, 32


def entry_table(fit: FittedModel) -> pd.DataFrame:
    """The rows are those of the table for records."""
    terms, found = genetic_terms(fit.model, None), {}
    for label, target in _entries(fit.model, terms):
        found[label] = _heritability(fit, terms, target)
    return pd.DataFrame(
        list(found.values()), pd.Index(list(found), name="trait"), ["estimate", "se"]
    )


def _entries(model: Model, terms: Sequence[Term]) -> Iterator[tuple[str, Target]]:
    """For each trait and environment, the genetic values of the entries that have a record."""
    assert model.rows is not None
    names, (labels, group) = cand.factor_columns(terms), record_groups(model, True)
    for at in np.unique(group[group >= 0]):
        own = np.flatnonzero(group == at)
        rows = model.rows.take(model.record[own])
        codes, first = np.unique(joint_codes(rows.factors[n] for n in names), return_index=True)
        first = first[codes >= 0]
        entries = cand.with_covariates(model, terms, Rows(len(first), rows.take(first).factors))
        trait = int(model.trait[own[0]])
        yield labels[at], {t.name: cand.candidate_design(model, t, entries, trait) for t in terms}


def _heritability(fit: FittedModel, terms: Sequence[Term], target: Target) -> tuple[float, float]:
    count, free = target_rows([target]), fit.outcome.free
    priors = fit.predictor.prior(terms, target).sum()
    mean_error, mean_prior = _summed(fit, terms, target, np.full((1, count), count**-0.5))[:, 0]
    if not (prior := priors - mean_prior) > 1e-12 * priors:
        return 0.0 if count > 1 else np.nan, np.nan
    error = fit.predictor.pev(terms, target)[0].sum() - mean_error
    estimate = float(np.clip(1 - error / prior, 0, 1))
    if not free.any():
        return estimate, np.nan
    if count <= _FEW_ENTRIES:
        contrasts = np.eye(count)
    else:
        contrasts = np.random.default_rng(0).choice([-1.0, 1.0], (_CONTRASTS, count))
    errors, priors = _summed(fit, terms, target, contrasts - contrasts.mean(axis=1, keepdims=True))
    slopes = (errors[1:] - errors[0] / priors[0] * priors[1:]) / priors[0]
    variance = slopes @ fit.covariance[np.ix_(free, free)] @ slopes
    return estimate, float(np.sqrt(np.maximum(variance, 0)))


def _summed(
    fit: FittedModel, terms: Sequence[Term], target: Target, contrasts: np.ndarray
) -> np.ndarray:
    """The contrasts' total error variance, and their total variance, each with its derivatives."""
    solution, free = fit.estimate.solution, fit.outcome.free
    total = np.zeros((2, 1 + free.sum()))
    for part in chunks(len(contrasts), batch_size(fit.model)):
        own = {name: sparse.csr_array(contrasts[part]) @ T for name, T in target.items()}
        weights = solution.project(covariance_with_records(terms, solution.theta, own))
        total += [error_slopes(solution, h, own, free).sum(axis=1) for h in (weights, 0 * weights)]
    return total
