"""A row for each trial: its mean, its error, its heritability and its links to the others."""

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.fitting.fitted import FittedModel
from gpred.fitting.heritability import mean_variances
from gpred.fitting.leverage import error_variances
from gpred.fitting.outliers import error_groups
from gpred.trials.plots import Plots


def trial_table(fit: FittedModel, plots: Plots) -> pd.DataFrame:
    """The heritability is that of an entry's mean in the trial, with G×E counted as genetic."""
    model, places, tables = fit.model, plots.factor(plots.environment), []
    # Where trials share a residual variance, their residuals still show which is the noisier.
    squares = pd.Series(fit.studentised.values**2)
    squares *= error_variances(model, fit.theta) / squares.groupby(error_groups(model)).transform(
        "mean"
    )
    for at, trait in enumerate(model.traits):
        rows = np.flatnonzero((model.trait == at) & (places.codes >= 0))
        codes = places.codes[rows]
        records = np.bincount(codes, minlength=len(places.levels))
        means = sparse.csr_array((1 / records[codes], (codes, rows)), (len(records), model.n))
        genetic = sum(
            mean_variances(term, means) @ term.sigma(fit.theta).ravel()
            for term in filter(plots.is_on_entry, model.terms)
        )
        error = squares.iloc[rows].groupby(codes).mean().reindex(range(len(records)))
        grown = plots.incidence(rows)[0]
        entries = np.diff(grown.indptr)
        shares = sparse.csr_array((1 / grown.data, grown.indices, grown.indptr), grown.shape)
        of_mean = error * shares.sum(axis=1) / np.maximum(entries, 1)
        table = {
            "trait": trait,
            "environment": places.levels,
            "records": records,
            "entries": entries,
            "mean": means @ model.response,
            "error": np.sqrt(error),
            "heritability": genetic / (genetic + of_mean),
            **links(grown),
        }
        tables.append(pd.DataFrame(table)[records > 0])
    return pd.concat(tables, ignore_index=True)


def links(grown: sparse.csr_array) -> dict[str, np.ndarray]:
    """From the number of plots of each entry in each trial."""
    present = grown.astype(bool).astype(int)
    return {
        "shared_entries": present @ (present.sum(axis=0) > 1),
        "linked_environments": np.diff((present @ present.T).indptr) - 1,
    }
