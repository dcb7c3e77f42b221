"""The relationships among metafounders, from the genotypes of their descendants."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_passes import pass_down
from gpred.errors import InputError, listing, warn
from gpred.kernels.genotyped import GenotypedBlock, find_genotyped
from gpred.kernels.origins import without_codes
from gpred.kernels.pedigree import pedigree_kernel
from gpred.kernels.selection import select
from gpred.linalg.dense import chunks

_LEAST = 1e-3  # Of Γ's eigenvalues. Metafounders that the markers cannot tell apart get this.
_FEWEST_FOUNDERS = 1.0


def estimate_gamma(
    pedigree: Pedigree | pd.DataFrame, genotypes: GenotypesLike, metafounders: Iterable[object]
) -> pd.DataFrame:
    """Estimate Γ, the relationships within and between the base populations of a pedigree.

    Each population's allele frequencies p come from generalised least squares, and Γ is the mean
    of 8(p − ½)(p − ½)' over markers (Garcia-Baccino et al. 2017). The sampling variance of the
    frequencies, which would inflate it, is taken off.

    Parameters
    ----------
    pedigree : Pedigree or pandas.DataFrame
        A pedigree with codes in place of its unknown parents.
    genotypes : Genotypes or pandas.DataFrame
        Of some of its members, among them descendants of every metafounder.
    metafounders : list
        The codes.

    Returns
    -------
    pandas.DataFrame
        Γ, labelled by the codes, for the ``metafounders`` of ``pedigree_kernel``.
    """
    individuals, origins = without_codes(pedigree, metafounders)
    genotypes, names = as_genotypes(genotypes), origins.names
    if genotypes.ploidy != 2 or names.empty:
        raise InputError("Γ needs diploid genotypes, and the code of at least one metafounder.")
    kernel = pedigree_kernel(individuals)
    genotyped = find_genotyped(kernel, genotypes.ids)
    Q = np.empty((len(genotyped), len(names)))
    for part in chunks(len(names), 2**23 // len(kernel)):
        pass_down(kernel.sire, kernel.dam, shares := origins.halves(np.eye(len(names))[:, part]))
        Q[:, part] = shares[genotyped]
    if (rest := 1 - Q.sum(axis=1)).max() > 1e-9:  # Parents with no code are a population too.
        Q = np.column_stack([Q, rest])
    weights = GenotypedBlock(kernel, genotyped).solve(Q)
    values, vectors = eigh(Q.T @ weights)
    if (blind := values < 1e-8 * values[-1]).any():
        lost = names[np.abs(vectors[: len(names), blind]).max(axis=1) > 1e-3]
        raise InputError(
            f"The genotypes say nothing of the metafounder {listing(lost)} alone: it has no "
            "genotyped descendant, or always comes with another. Merge it with one, or give Γ."
        )
    errors = (vectors / values) @ vectors.T
    # A missing call takes its marker's mean, and so the centred dosages and that mean go apart.
    design = select(genotypes, "additive")[0]
    weights, errors = weights @ errors[:, : len(names)], errors[: len(names), : len(names)]
    centred = design.transpose_times(weights) + (2 * design.frequencies[:, None] - 1)
    count = select(genotypes, "additive", frequencies=0.5)[0].used.size
    raw = 2 * (centred.T @ centred + count - len(centred)) / count  # A fixed marker adds 1.
    # Within a population the dosages vary by 1 − γ/2 on this scale, with γ its own entry.
    precise = errors.diagonal().argmin()
    share = errors[precise, precise]
    within = (1 - raw[precise, precise] / 2) / max(1 - share / 2, 0.1)
    values, vectors = eigh(raw - within * errors)
    if len(vague := names[errors.diagonal() > 1 / _FEWEST_FOUNDERS]):
        warn(
            f"The genotypes tell less of the metafounder {listing(vague)} than one genotyped "
            "founder would, so its relationships are rough. Merge it with another."
        )
    return pd.DataFrame((vectors * np.maximum(values, _LEAST)) @ vectors.T, names, names)
