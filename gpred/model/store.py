"""A Model as JSON and named arrays, and back."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.covariance.base import Structure
from gpred.covariance.table import make_structure, stored_structure
from gpred.io.container import Meta, require, stored_array
from gpred.io.kernel_store import pack_kernel, unpack_kernel
from gpred.kernels.base import Kernel
from gpred.kernels.identity import IdentityKernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.model.coding import Coding
from gpred.model.columns import Factor, Rows
from gpred.model.fixed import FixedColumn, FixedPart
from gpred.model.liability import Liability
from gpred.model.model import Model
from gpred.model.statement import Statement
from gpred.model.term import Design, Term

Arrays = dict[str, np.ndarray]
_FIXED = list(enumerate(["trait", "terms", "names"]))


def pack_model(model: Model) -> tuple[Meta, Arrays]:
    assert model.rows is not None
    fixed = model.fixed
    arrays = {
        "observed": model.response,
        "offset": fixed.offset,
        "trait": model.trait,
        "record": model.record,
    }
    kernels: list[Meta] = []
    known: dict[int, int] = {}

    def kernel(own: Kernel) -> int:
        """Each kernel is stored once, and is shared again when it is read."""
        if id(own) not in known:
            if isinstance(own, KroneckerKernel):
                meta = {
                    "factors": [kernel(own.first), kernel(own.second)],
                    "exchange": own.exchange,
                }
            elif own.independent and "ids" not in vars(own):
                meta = {"unnamed": len(own)}
            else:
                meta, more = pack_kernel(own, f"kernel {len(kernels)}/")
                arrays.update(more)
            known[id(own)] = len(kernels)
            kernels.append(meta)
        return known[id(own)]

    def design(matrix: Design | None, name: str) -> object:
        if matrix is None or not sparse.issparse(matrix):
            arrays.update({} if matrix is None else {name: matrix})
            return None
        arrays.update(
            {f"{name}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}
        )
        return matrix.shape

    terms = [
        {
            "name": term.name,
            "kernel": kernel(term.kernel),
            "Z": design(term.Z, f"Z {at}"),
            "Z_given": design(term.Z_given, f"Z_given {at}"),
            "covariance": term.covariance.stored_form(),
            "is_error": term.is_error,
            "first": term.first,
            "genetic": bool(term.genetic),
            "parent": term.parent,
            "coding": term.coding and asdict(term.coding),
        }
        for at, term in enumerate(model.components)
    ]
    for at, factor in enumerate(model.rows.factors.values()):
        arrays |= {f"codes {at}": factor.codes, f"levels {at}": factor.levels.to_numpy()}
    arrays |= {
        f"covariate {at}": values for at, values in enumerate(model.rows.covariates.values())
    }
    formulas = [
        _pack_formula(own, f"formula {at}", arrays) for at, own in enumerate(model.formulas)
    ]
    meta = {f"fixed_{key}": [column[at] for column in fixed.columns] for at, key in _FIXED} | {
        "traits": model.traits,
        "notes": model.notes,
        "reml": model.reml,
        "doubt": model.doubt,
        "formulas": formulas,
        "aliased": fixed.aliased,
        "aliased_X": design(fixed.aliased_X, "aliased"),
        "X": design(model.X, "X"),
        "terms": terms,
        "has_residual": model.residual is not None,
        "kernels": kernels,
        "rows": [model.rows.n, list(model.rows.factors), list(model.rows.covariates)],
        "dropped": None if model.dropped is None else model.dropped.to_dict("list"),
    }
    return meta, arrays | ({} if model.liability is None else model.liability.arrays())


def unpack_model(meta: Meta, arrays: Arrays) -> Model:
    kernels: list[Kernel] = []
    for at, own in enumerate(meta["kernels"]):
        if "factors" in own:
            first, second = (kernels[i] for i in own["factors"])
            kernels.append(KroneckerKernel(first, second, own["exchange"]))
        else:
            kernels.append(
                IdentityKernel(own["unnamed"])
                if "unnamed" in own
                else unpack_kernel(own, arrays, f"kernel {at}/")
            )

    def design(shape: list[int] | None, name: str) -> Design | None:
        if shape is None:
            return arrays[name].copy() if name in arrays else None
        parts = tuple(arrays[f"{name}/{part}"].copy() for part in ("data", "indices", "indptr"))
        matrix = sparse.csr_array(parts, shape=shape)
        matrix.check_format()  # Compiled loops trust the indices.
        return matrix

    def coding(fields: Meta) -> Coding:
        return Coding(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})  # type: ignore[arg-type]

    terms = tuple(
        Term(
            own["name"],
            kernels[own["kernel"]],
            design(own["Z"], f"Z {at}"),
            *_covariance(own),
            own["genetic"],
            own["coding"] and coding(own["coding"]),
            design(own["Z_given"], f"Z_given {at}"),
            own.get("parent"),
            own.get("is_error", own["name"] == "residual"),
        )
        for at, own in enumerate(meta["terms"])
    )
    n, factors, covariates = meta["rows"]
    rows = Rows(
        n,
        {
            name: Factor(arrays[f"codes {at}"], pd.Index(arrays[f"levels {at}"], dtype=object))
            for at, name in enumerate(factors)
        },
        {name: arrays[f"covariate {at}"] for at, name in enumerate(covariates)},
    )
    # Version 1 has no aliased columns, and neither doubt, parent nor formulas.
    fixed = FixedPart(
        design(meta["X"], "X"),
        tuple(map(FixedColumn, *(meta[f"fixed_{key}"] for _, key in _FIXED))),
        arrays["offset"].copy(),
        design(meta.get("aliased_X"), "aliased"),
        tuple(FixedColumn(*column) for column in meta.get("aliased", ())),
    )
    model = Model(
        response=arrays["observed"].copy(),
        fixed=fixed,
        traits=tuple(meta["traits"]),
        trait=arrays["trait"].copy(),
        record=arrays["record"].copy(),
        notes=tuple(meta["notes"]),
        terms=terms[:-1] if meta["has_residual"] else terms,
        residual=terms[-1] if meta["has_residual"] else None,
        reml=meta["reml"],
        dropped=meta["dropped"] and pd.DataFrame(meta["dropped"]),
        rows=rows,
        doubt=meta.get("doubt", ""),
        formulas=tuple(
            _unpack_formula(own, f"formula {at}", arrays, n)
            for at, own in enumerate(meta.get("formulas", ()))
        ),
    )
    if "liability/cuts" in arrays:
        model = replace(model, liability=Liability.stored(arrays, model.response, model.p))
    for term in terms:
        require(term.Z.shape == (model.n, term.q * term.d), f"{term.name!r} has the wrong design")
    require(model.X.shape == (model.n, len(fixed.columns)), "X has the wrong shape")
    stored_array(arrays, "offset", "f", (model.p,))
    for name, below in (("trait", len(model.traits)), ("record", n)):
        stored_array(arrays, name, "iu", (model.n,), below)
    for at, factor in enumerate(rows.factors.values()):
        stored_array(arrays, f"codes {at}", "iu", (n,), len(factor.levels), -1)
    return model


def _covariance(term: Meta) -> tuple[Structure, int]:
    """A term's structure and its first parameter. Version 1 numbered each entry of Σ instead."""
    if "pattern" in term:
        at = np.array(term["pattern"])
        return make_structure("unstructured", term["effects"], at >= 0), int(at[0, 0])
    return stored_structure(term["covariance"]), term["first"]


def _pack_formula(formula: Statement, prefix: str, arrays: Arrays) -> list[object]:
    for at, values in enumerate(formula.variables.values()):
        if isinstance(values, Factor):
            arrays[f"{prefix}/levels {at}"] = values.levels.to_numpy()
        arrays[f"{prefix}/{at}"] = values.codes if isinstance(values, Factor) else values
    return [formula.text, formula.columns, list(formula.variables), formula.logical]


def _unpack_formula(meta: list[Any], prefix: str, arrays: Arrays, n: int) -> Statement:
    text, columns, names, logical = meta
    variables: dict[str, Factor | np.ndarray] = {}
    for at, name in enumerate(names):
        if f"{prefix}/levels {at}" in arrays:
            levels = pd.Index(stored_array(arrays, f"{prefix}/levels {at}", "O"), dtype=object)
            codes = stored_array(arrays, f"{prefix}/{at}", "iu", (n,), len(levels), -1)
            variables[name] = Factor(codes, levels)
        else:
            variables[name] = stored_array(arrays, f"{prefix}/{at}", "f", (n,))
    return Statement(str(text), tuple(columns), variables, tuple(logical), stored=True)
