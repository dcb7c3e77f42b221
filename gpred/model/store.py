"""A Model as JSON and named arrays, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.io.container import require, stored_array
from gpred.io.kernel_store import pack_kernel, unpack_kernel
from gpred.kernels.base import IdentityKernel, Kernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.model.coding import Coding
from gpred.model.columns import Factor, Rows
from gpred.model.model import Aliased, Model
from gpred.model.term import Design, Term

Arrays = dict[str, np.ndarray]
_VECTORS = ("y", "offset", "trait", "record")
_LISTS = ("fixed_names", "fixed_terms", "fixed_trait", "traits", "notes")


def pack_model(model: Model) -> tuple[dict[str, Any], Arrays]:
    assert model.rows is not None
    arrays: Arrays = {name: getattr(model, name) for name in _VECTORS} | {
        "observed": model.response
    }
    kernels: list[dict[str, Any]] = []
    known: dict[int, int] = {}

    def kernel(own: Kernel) -> int:
        """Each kernel is stored once, and is shared again when it is read."""
        if id(own) not in known:
            if isinstance(own, KroneckerKernel):
                meta = {
                    "factors": [kernel(own.first), kernel(own.second)],
                    "exchange": own.exchange,
                }
            elif isinstance(own, IdentityKernel) and "ids" not in vars(own):
                meta = {"unnamed": len(own)}
            else:
                meta, more = pack_kernel(own, f"kernel {len(kernels)}/")
                arrays.update(more)
            known[id(own)] = len(kernels)
            kernels.append(meta)
        return known[id(own)]

    def design(matrix: Design | None, name: str) -> Any:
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
            "pattern": term.pattern.tolist(),
            "effects": term.effects,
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
    meta = {name: getattr(model, name) for name in _LISTS} | {
        "reml": model.reml,
        "doubt": model.doubt,
        "aliased": model.aliased and (design(model.aliased.X, "aliased"), *model.aliased[1:]),
        "X": design(model.X, "X"),
        "terms": terms,
        "has_residual": model.residual is not None,
        "kernels": kernels,
        "rows": [model.rows.n, list(model.rows.factors), list(model.rows.covariates)],
        "dropped": None if model.dropped is None else model.dropped.to_dict("list"),
    }
    return meta, arrays


def unpack_model(meta: dict[str, Any], arrays: Arrays) -> Model:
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

    def design(shape: Any, name: str) -> Design | None:
        if shape is None:
            return arrays[name].copy() if name in arrays else None
        parts = tuple(arrays[f"{name}/{part}"].copy() for part in ("data", "indices", "indptr"))
        matrix = sparse.csr_array(parts, shape=shape)
        matrix.check_format()  # Compiled loops trust the indices.
        return matrix

    def coding(fields: dict[str, Any]) -> Coding:
        return Coding(**{k: tuple(v) if isinstance(v, list) else v for k, v in fields.items()})  # type: ignore[arg-type]

    terms = tuple(
        Term(
            own["name"],
            kernels[own["kernel"]],
            design(own["Z"], f"Z {at}"),
            np.array(own["pattern"]),
            tuple(own["effects"]),
            own["genetic"],
            own["coding"] and coding(own["coding"]),
            design(own["Z_given"], f"Z_given {at}"),
            own.get("parent"),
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
    plain: dict[str, Any] = {name: arrays[name].copy() for name in (*_VECTORS, "observed")}
    plain |= {name: tuple(meta[name]) for name in _LISTS}
    aliased = meta.get("aliased")  # Version 1 has neither this, nor doubt and parent.
    model = Model(
        **plain,
        X=design(meta["X"], "X"),
        terms=terms[:-1] if meta["has_residual"] else terms,
        residual=terms[-1] if meta["has_residual"] else None,
        reml=meta["reml"],
        dropped=meta["dropped"] and pd.DataFrame(meta["dropped"]),
        rows=rows,
        doubt=meta.get("doubt", ""),
        aliased=aliased and Aliased(design(aliased[0], "aliased"), *map(tuple, aliased[1:])),
    )
    for term in terms:
        require(term.Z.shape == (model.n, term.q * term.d), f"{term.name!r} has the wrong design")
    require(model.X.shape == (model.n, len(model.fixed_names)), "X has the wrong shape")
    for name, below in (("trait", len(model.traits)), ("record", n)):
        stored_array(arrays, name, "iu", (model.n,), below)
    for at, factor in enumerate(rows.factors.values()):
        stored_array(arrays, f"codes {at}", "iu", (n,), len(factor.levels), -1)
    return model
