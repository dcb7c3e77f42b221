"""A model whose kernels lack one chromosome, so that they cannot absorb its markers' effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpred.errors import ModelError, listing, warn
from gpred.kernels.base import Kernel
from gpred.model.model import Model


def kernel_maps(model: Model) -> list[pd.DataFrame]:
    """The markers of each kernel from which some can be left out."""
    return [markers for term in model.terms for markers in term.kernel.marker_maps()]


def check_chromosomes(maps: list[pd.DataFrame], scanned: np.ndarray) -> None:
    """``scanned`` is the chromosome of each marker that is to be tested."""
    if not maps:
        raise ModelError(
            "A chromosome can be left out only of a kernel that was made from genotypes, and not "
            "blended, bent or joined to a pedigree. This model has none."
        )
    known = [set(markers["chromosome"]) for markers in maps]
    if min(map(len, known)) < 2:
        raise ModelError(
            "To leave a chromosome out, the kernel's genotypes must place their markers on two "
            "or more. Read them from a format that has a map, such as PLINK's, VCF or HapMap."
        )
    placed, wanted = set().union(*known), set(scanned)
    if not wanted & placed:
        raise ModelError(
            f"The markers to scan are on the chromosomes {listing(sorted(wanted))}, and the "
            f"kernel's on {listing(sorted(placed))}. Give them the same names."
        )
    if others := sorted(wanted - placed):
        warn(f"No kernel has markers on the chromosome {listing(others)}, so none is left out.")


def without_chromosome(model: Model, chromosome: str) -> Model:
    made: dict[int, Kernel] = {}  # Terms go on sharing their kernels.

    def without(kernel: Kernel) -> Kernel:
        if id(kernel) not in made:
            if kernel.parts or not (maps := kernel.marker_maps()):
                made[id(kernel)] = kernel.with_parts([*map(without, kernel.parts)])
            else:
                left_out = (maps[0]["chromosome"] == chromosome).to_numpy()
                made[id(kernel)] = kernel.without(left_out) if left_out.any() else kernel
        return made[id(kernel)]

    return replace(model, terms=tuple(replace(t, kernel=without(t.kernel)) for t in model.terms))
