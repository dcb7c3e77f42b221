"""The folds of a scheme that a model can be tested on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from gpred.errors import ModelError
from gpred.model.formula import read_formulas
from gpred.model.formula_random import without_bars
from gpred.model.model import Model
from gpred.model.specs import Random, Spline, as_names
from gpred.prediction import candidates as cand
from gpred.prediction.tables import genetic_terms
from gpred.validation.scheme import Scheme, default_unit
from gpred.validation.splits import Split, Splitter


def checked_splitter(
    model: Model,
    formula: str | Sequence[str],
    data: pd.DataFrame,
    random: Mapping[str, Random | Spline] | None,
    scheme: Scheme,
    seed: int,
) -> Splitter:
    """The scheme's folds for these records, if the model can predict what they hide."""
    terms = genetic_terms(model, None)
    split_by_column = all(
        cand.coding_of(term).by == scheme.column and term.covariance.is_unstructured
        for term in terms
    )
    if scheme.kind in ("group", "CV0", "forward") and split_by_column:
        raise ModelError(
            f"This model cannot predict a new level of {scheme.column!r}: each has genetic effects "
            "of its own, of unknown covariance with the others. Add a genetic main effect, use "
            "covariance='fa1', or use "
            "an interaction with a kernel of environments."
        )
    formula, random = without_bars(formula, data, random)
    formulas, random = read_formulas(formula, data), random or {}
    fixed = " ".join(text for _, text in formulas.values())
    unit = default_unit(random, fixed, scheme) if scheme.unit is None else as_names(scheme.unit)
    responses = {trait: values for trait, (values, _) in formulas.items()}
    return Splitter(
        scheme,
        data,
        responses,
        unit,
        seed,
        bool(cand.parent_columns([t for t in model.terms if t.coding])),
    )


def tested_splits(splitter: Splitter, model: Model, batch: tuple[int, int]) -> Iterator[Split]:
    """The batch's folds, of those that test anything. Leave-one-out, being pooled, is one."""

    related = ~_unrelated_rows(model)[:, None]

    def testing() -> Iterator[Split]:
        splits = (replace(split, test=split.test & related) for split in splitter)
        return (split for split in splits if split.test[model.record, model.trait].any())

    index, count = batch
    if not 0 <= index < count:
        raise ModelError(f"batch is (i, n) with 0 ≤ i < n, and cannot be {batch}.")
    if not any(True for _ in islice(testing(), 1)):
        forward = " No later period has a new genotype; new_only=False tests the others too."
        raise ModelError(
            "The scheme leaves no record to test." + forward * (splitter.scheme.kind == "forward")
        )
    if count == 1 or splitter.scheme.kind == "loo":
        return islice(testing(), 0 if index else None)
    total = sum(1 for _ in testing())
    return islice(testing(), total * index // count, total * (index + 1) // count)


def _unrelated_rows(model: Model) -> np.ndarray:
    """The rows of lines that are kept without a genotype, on which markers cannot be tested."""
    assert model.rows is not None
    found = np.zeros(model.rows.n, dtype=bool)
    for name, kernels in cand.related_kernels(genetic_terms(model, None)).items():
        if len(unrelated := kernels[0].unrelated):
            factor = model.rows.factors[name]
            found |= factor.through(unrelated.get_indexer(factor.levels)) >= 0
    return found
