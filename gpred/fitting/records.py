"""A row for each record of a fit: its fitted value, its residual, and whether it stands out."""

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.fitting.fitted import FittedModel
from gpred.fitting.outliers import LEVEL
from gpred.model.splines import linear_trends


def record_table(fit: FittedModel, level: float = LEVEL) -> pd.DataFrame:
    """``level`` is the chance that sound data have any outlier. Rows count from 1."""
    if not 0 < level < 1:
        raise ModelError(f"level is a probability between 0 and 1, such as 0.05, not {level!r}.")
    model, studentised = fit.model, fit.studentised
    fitted, spatial = model.X @ fit.beta, np.zeros(model.n)
    for term in model.terms:
        if term.is_spatial or not term.is_error:
            values = term.Z @ fit.predictor.effects(term).ravel()
            fitted, spatial = fitted + values, spatial + values * term.is_spatial
    for rows, columns in linear_trends(model.terms, model.fixed.columns):
        # The field's mean is no part of its trend.
        trend = model.X_sparse[rows][:, columns] @ fit.beta[columns]
        spatial[rows] += trend - trend.mean()
    table = {
        "row": model.record + 1,
        "trait": np.array(model.traits, dtype=object)[model.trait],
        "observed": model.response,
        "fitted": fitted,
        "spatial": spatial,
        "residual": model.response - fitted,
        "studentised": studentised.values,
        "outlier": studentised.p < level,
    }
    return pd.DataFrame(table)


def outlier_table(fit: FittedModel, level: float) -> pd.DataFrame:
    """The flagged rows under the data's own labels, the farthest first."""
    table = record_table(fit, level).assign(p=fit.studentised.p)
    table = table.set_axis(fit.index[fit.model.record])[table["outlier"].to_numpy()]
    table = table.drop(columns=["spatial", "outlier"])
    return table.sort_values("studentised", key=abs, ascending=False, kind="stable")
