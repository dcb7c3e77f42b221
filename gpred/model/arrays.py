"""A Model from y, X and pairs of Z and K, as sommer takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.data.ids import as_ids, unique_ids
from gpred.errors import InputError, ModelError, listing
from gpred.kernels.base import IdentityKernel, Kernel
from gpred.kernels.matrix import as_kernel
from gpred.model.build import residual_spec
from gpred.model.columns import Rows, as_numbers
from gpred.model.fixed import with_full_rank
from gpred.model.model import Model
from gpred.model.records import Records
from gpred.model.residual import RESIDUAL, read_known, read_weights, residual_term
from gpred.model.specs import Residual
from gpred.model.term import Design, Term


def as_design(value: Any, name: str, n: int) -> Design:
    """A matrix of n rows as floats; sparse if it came so."""
    try:
        matrix = (sparse.csr_array if sparse.issparse(value) else np.asarray)(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers: {error}.") from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != n:
        raise InputError(
            f"{name} has the shape {matrix.shape}, and needs a row for each of y's {n}."
        )
    return matrix


def as_response(y: Any) -> pd.Series:
    if np.ndim(y) == 2 and np.shape(y)[1] == 1:
        y = y.iloc[:, 0] if isinstance(y, pd.DataFrame) else np.asarray(y)[:, 0]
    if np.ndim(y) != 1:
        raise InputError("y must be one column of numbers; gpred.fit takes several traits.")
    return pd.Series(y, name=str(getattr(y, "name", None) or "y"))


def require_finite(matrix: Design, name: str) -> Design:
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError(f"{name} has missing or infinite values in rows where y has a value.")
    return matrix


def model_from_arrays(
    y: Any,
    X: Any,
    random: Mapping[str, tuple[Any, Any]] | None,
    *,
    reml: bool,
    residual: Residual | bool,
    weights: Any,
) -> Model:
    series = as_response(y)
    values, trait, n = as_numbers(series, "trait"), str(series.name), len(series)
    random = {} if random is None else random
    pairs = isinstance(random, Mapping) and all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in random.values()
    )
    if not pairs or RESIDUAL in random:
        raise ModelError("random must map names other than 'residual' to pairs (Z, K).")
    spec = residual_spec(residual, bool(random), weights)
    if spec.by is not None or spec.unit is not None:
        raise ModelError("A residual with by= or unit= needs a table: use gpred.fit.")
    table = series.to_frame()
    weight, records = read_weights(weights, table), Records({trait: values})
    if weight is not None:
        records.drop_missing("weights", np.isnan(weight), [trait])
    record = np.flatnonzero(records.usable[trait])
    design = np.ones((n, 1)) if X is None else as_design(X, "X", n)
    default = ["Intercept"] if X is None else [f"x{at}" for at in range(design.shape[1])]
    names = tuple(map(str, X.columns if isinstance(X, pd.DataFrame) else default))

    any_kernel = any(K is not None for _, K in random.values())
    terms = []
    for at, (name, (Z, K)) in enumerate(random.items()):
        given, kernel = _design_and_kernel(str(name), Z, K, series)
        Z = require_finite(given if len(record) == n else given[record], f"Z of {name!r}")
        genetic = K is not None if any_kernel else at == 0
        terms.append(Term(str(name), kernel, Z, np.array([[at]]), genetic=genetic, Z_given=given))
    index, known = np.zeros(len(record), dtype=int), read_known(spec, table)
    error = residual_term(spec, known, weight, Rows(n, {}), record, (trait,), index, len(terms))
    model = Model(
        y=values[record],
        X=require_finite(design[record], "X"),
        offset=np.zeros(0),
        fixed_names=names,
        fixed_terms=names,
        fixed_trait=(0,) * len(names),
        terms=tuple(terms),
        residual=None if residual is False else error,
        reml=bool(reml),
        traits=(trait,),
        trait=index,
        record=record,
        notes=tuple(records.notes),
        dropped=records.dropped(),
        rows=Rows(n, {}),
        observed=values[record],
    )
    return with_full_rank(model)[0]


def _design_and_kernel(name: str, Z: Any, K: Any, y: pd.Series) -> tuple[Design, Kernel]:
    """Where both sides carry the same labels they are matched by them, otherwise by position."""
    if Z is None:
        labels, design = y.index, sparse.eye_array(len(y), format="csr")
    else:
        labels = Z.columns if isinstance(Z, pd.DataFrame) else None
        design = as_design(Z, f"Z of {name!r}", len(y))
        if not sparse.issparse(design) and np.count_nonzero(design) <= max(
            design.size // 5, 2 * len(y)
        ):
            design = sparse.csr_array(design)
    labelled = labels is not None and not isinstance(labels, pd.RangeIndex)
    if K is None:
        named = labelled and Z is not None
        return design, IdentityKernel(unique_ids(labels, "Z") if named else int(design.shape[1]))
    kernel = as_kernel(K.toarray() if sparse.issparse(K) else K)
    if labelled and isinstance(K, pd.DataFrame | Kernel):
        found = kernel._positions(ids := as_ids(labels))
        if (found >= 0).all():
            starts = np.arange(len(found) + 1)
            shape = (len(found), len(kernel))
            return design @ sparse.csr_array((np.ones(len(found)), found, starts), shape), kernel
        if (found >= 0).any() and labels.dtype.kind != "i":
            raise InputError(f"K of {name!r} lacks the labels {listing(ids[found < 0])}.")
    if design.shape[1] != len(kernel):
        side = f"y has {len(y):,} rows" if Z is None else f"Z has {design.shape[1]:,} columns"
        raise InputError(f"K of {name!r} has {len(kernel):,} rows, and {side}.")
    return design, kernel
