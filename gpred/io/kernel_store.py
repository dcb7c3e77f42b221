"""Any kernel as JSON and named arrays, and back, for kernel files and saved fits."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpred.errors import InputError
from gpred.io.genotype_store import pack_genotypes, unpack_genotypes
from gpred.kernels.base import DenseKernel, IdentityKernel, Kernel
from gpred.kernels.design import Design
from gpred.kernels.form import Form
from gpred.kernels.genomic import FromMarkers, GenomicKernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.kernels.marker import MarkerKernel

VERSION = 1
_PEDIGREE = ("sire", "dam", "mendelian", "inbreeding")


def pack_kernel(kernel: Kernel, prefix: str = "") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The kernel's description, and its arrays under names that start with ``prefix``."""
    meta: dict[str, Any] = {"version": VERSION}
    own: dict[str, Any] = {}
    arrays: dict[str, np.ndarray] = {}

    def include(name: str, pack: Any, part: Any) -> None:
        meta[name], more = pack(part, f"{prefix}{name}/")
        arrays.update(more)

    # Pedigree kernels are known by name, since importing them loads Numba.
    names = {base.__name__ for base in type(kernel).__mro__}
    if isinstance(kernel, FromMarkers):
        design = kernel._designs[0]
        include("genotypes", pack_genotypes, design.genotypes)
        meta["type"] = "genomic" if isinstance(kernel, DenseKernel) else "marker"
        meta["effects"] = [each.effect for each in kernel._designs]
        meta |= {"form": asdict(kernel._form), "dropped": kernel.dropped}
        own = {"used": design.used, "frequencies": design.frequencies, "weights": design.weights}
        own["values"] = getattr(kernel, "values", None)
    elif isinstance(kernel, IdentityKernel):
        meta["type"], own = "identity", {"ids": kernel.ids}
    elif isinstance(kernel, KroneckerKernel):
        meta |= {"type": "kronecker", "exchange": kernel.exchange}
        include("first", pack_kernel, kernel.first)
        if kernel.second is not kernel.first:
            include("second", pack_kernel, kernel.second)
    elif "PedigreeKernel" in names:
        meta["type"], own = "pedigree", {n: getattr(kernel, n) for n in ("ids", *_PEDIGREE)}
    elif "SingleStepKernel" in names:
        meta["type"], own = "single_step", {n: getattr(kernel, n) for n in ("genotyped", "genomic")}
        include("pedigree", pack_kernel, kernel.pedigree)  # type: ignore[attr-defined]
    else:
        values = kernel.values if isinstance(kernel, DenseKernel) else np.array(kernel)
        meta["type"], own = "dense", {"ids": kernel.ids, "values": values}
    return meta, arrays | {prefix + n: np.asarray(a) for n, a in own.items() if a is not None}


def unpack_kernel(meta: dict[str, Any], arrays: dict[str, np.ndarray], prefix: str = "") -> Kernel:
    """Undo ``pack_kernel``."""

    def ids() -> pd.Index:
        return pd.Index(arrays[prefix + "ids"], dtype=object)

    def inner(name: str) -> Any:
        return unpack_kernel(meta[name], arrays, f"{prefix}{name}/")

    kind = meta["type"] if meta["version"] <= VERSION else None
    if kind == "dense":
        return DenseKernel(ids(), arrays[prefix + "values"])
    if kind == "identity":
        return IdentityKernel(ids())
    if kind == "kronecker":
        first = inner("first")
        second = inner("second") if "second" in meta else first
        return KroneckerKernel(first, second, meta["exchange"])
    if kind in ("genomic", "marker"):
        genotypes = unpack_genotypes(meta["genotypes"], arrays, prefix + "genotypes/")
        used, frequencies = arrays[prefix + "used"], arrays[prefix + "frequencies"]
        weights = arrays.get(prefix + "weights")
        designs = [Design(genotypes, e, used, frequencies, weights) for e in meta["effects"]]
        if kind == "marker":
            return MarkerKernel(designs[0], meta["dropped"])
        form = Form(**meta["form"])
        return GenomicKernel(arrays[prefix + "values"], designs, form, meta["dropped"])
    if kind == "pedigree":
        from gpred.kernels.pedigree import PedigreeKernel

        # Copies, since Numba would compile its loops again for read-only arrays.
        return PedigreeKernel(ids(), *(arrays[prefix + name].copy() for name in _PEDIGREE))
    if kind == "single_step":
        from gpred.kernels.single_step import SingleStepKernel

        genotyped, genomic = arrays[prefix + "genotyped"], arrays[prefix + "genomic"]
        return SingleStepKernel(inner("pedigree"), genotyped, genomic)
    raise InputError("This kernel was stored by a newer gpred. Upgrade gpred to read it.")
