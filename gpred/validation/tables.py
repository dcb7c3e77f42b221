"""The folds' results as a table of predictions and a table of metrics."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpred.fitting.fitted import FittedModel
from gpred.model.columns import as_factor
from gpred.model.model import Model
from gpred.validation.accuracy import Heritabilities
from gpred.validation.metrics import Tested, fold_metrics
from gpred.validation.refit import FoldFit
from gpred.validation.scheme import Scheme


class TestedFold(NamedTuple):
    repeat: int
    fold: int | str
    test: np.ndarray
    hidden: np.ndarray  # All that did not train.
    fit: FoldFit
    tested: Tested


def prediction_table(
    model: Model, data: pd.DataFrame, named: Sequence[str], done: list[TestedFold]
) -> pd.DataFrame:
    test = np.concatenate([each.test for each in done] or [np.zeros(0, dtype=int)])
    rows, sizes = model.record[test], [len(each.test) for each in done]
    columns: dict[str, np.ndarray] = {
        "repeat": np.repeat([each.repeat for each in done], sizes),
        "fold": pd.Series([each.fold for each in done]).repeat(sizes).to_numpy(),
    }
    for name in named:
        columns.setdefault(name, as_factor(data[name]).labels()[rows])
    if len(model.traits) > 1:
        columns["trait"] = np.array(model.traits, dtype=object)[model.trait[test]]
    for name in ("observed", "predicted", "gebv", "adjusted"):
        columns[name] = np.concatenate([getattr(each.tested, name) for each in done] or [[]])
    return pd.DataFrame(columns, index=data.index[rows])


def metric_table(overall: FittedModel, scheme: Scheme, done: list[TestedFold]) -> pd.DataFrame:
    model, heritabilities, rows = overall.model, Heritabilities(overall), []
    heritabilities.warn_if_uncertain()
    pooled, typical = scheme.kind == "loo", scheme.kind in ("kfold", "CV1", "CV2", "T2", "loo")
    for (repeat, fold), group in groupby(done, lambda d: (d.repeat, "all" if pooled else d.fold)):
        members = list(group)
        for at, name in enumerate(model.traits):
            if not (own := [each for each in members if (model.trait[each.test] == at).any()]):
                continue
            tested = Tested.joined([each.tested.take(model.trait[each.test] == at) for each in own])
            shares = [
                heritabilities.of_adjusted(
                    at,
                    each.test[model.trait[each.test] == at],
                    np.delete(np.arange(model.n), each.hidden),
                    typical,
                    tested.adjusted,
                )
                for each in own[:: len(own) // 20 + 1]  # Of leave-one-out's folds, some will do.
            ]
            trained = model.n - np.mean([len(each.hidden) for each in own])
            rows.append(
                {"repeat": repeat, "fold": fold}
                | ({"trait": name} if len(model.traits) > 1 else {})
                | fold_metrics(
                    tested, heritabilities.estimates[at]["estimate"], float(np.mean(shares))
                )
                | {
                    "n_train": round(trained * np.mean(model.trait == at)),
                    "converged": all(each.fit.converged for each in own),
                    "boundary": any(each.fit.boundary for each in own),
                    "variances": "refitted" if scheme.refit else "from all records",
                    "heritability_se": heritabilities.estimates[at]["se"],
                    "adjusted_heritability": np.mean(shares),
                }
            )
    return pd.DataFrame(rows)
