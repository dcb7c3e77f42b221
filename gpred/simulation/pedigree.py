"""A population of discrete generations, with true breeding values and records."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpred.data.genotype_matrix import Genotypes
from gpred.data.pedigree import Pedigree
from gpred.errors import InputError
from gpred.kernels.pedigree import pedigree_kernel
from gpred.linalg.dense import psd_factor
from gpred.simulation.gene_drop import drop_genes


@dataclass(frozen=True, eq=False)
class SimulatedPedigree:
    """What ``gpred.simulate_pedigree`` returns.

    Attributes
    ----------
    pedigree : Pedigree
        The animals and their known parents.
    records : pandas.DataFrame
        Each animal's ``id``, ``generation``, ``herd`` and traits.
    breeding_values : pandas.DataFrame
        The true values, indexed by ID, with a column for each trait.
    genotypes : Genotypes or None
        Those of the genotyped animals, if there are markers.
    """

    pedigree: Pedigree
    records: pd.DataFrame
    breeding_values: pd.DataFrame
    genotypes: Genotypes | None = None


def simulate_pedigree(
    animals: int,
    generations: int = 10,
    sires: int = 100,
    *,
    genetic: ArrayLike = 0.3,
    residual: ArrayLike = 0.7,
    herds: int = 1,
    missing_records: float = 0.0,
    missing_dams: float = 0.0,
    markers: int = 0,
    genotyped: float = 0.1,
    seed: int = 0,
) -> SimulatedPedigree:
    """Simulate generations of random mating, with a record for each animal.

    Parameters
    ----------
    animals : int
        The number of animals in all.
    generations : int, default 10
        The number of generations, of equal size. The first is the founders.
    sires : int, default 100
        The number of males that sire each generation. Its dams are drawn from all the females, who
        are half of the one before.
    genetic, residual : float or array, default 0.3 and 0.7
        Variances for one trait, ``y``, or covariance matrices for ``y1``, ``y2``, …
    herds : int, default 1
        The number of herds, which animals join at random. Their effects vary as the residual does.
    missing_records : float, default 0
        The share of values that are deleted.
    missing_dams : float, default 0
        The share of dams that are hidden, after the breeding values are drawn.
    markers : int, default 0
        The number of linked markers on 30 Morgans. With any, up to 1,000 of them make the traits.
    genotyped : float, default 0.1
        The share of the animals whose markers are given: first the sires of the later half of the
        generations, then animals of the last three generations at random, then older ones.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    SimulatedPedigree
        The pedigree, the records and the true breeding values.

    Examples
    --------
    >>> import gpred
    >>> gpred.simulate_pedigree(60, generations=3, sires=2).records.columns.tolist()
    ['id', 'generation', 'herd', 'y']
    """
    if min(generations, sires, herds) < 1 or animals // generations < 2 * sires:
        raise InputError(
            f"{animals:,} animals in {generations} generations cannot supply {sires} sires each. "
            "Generations, sires and herds must be at least 1, and sires at most half a generation."
        )
    if not (0 <= missing_records <= 1 and 0 <= missing_dams <= 1):
        raise InputError("missing_records and missing_dams are shares, from 0 to 1.")
    if markers and not (markers >= 10 and 0 < genotyped <= 1):
        raise InputError("Give at least 10 markers, and a share above 0 and up to 1 for genotyped.")
    genetic_root, residual_root = _root(genetic, "genetic"), _root(residual, "residual")
    if len(genetic_root) != len(residual_root):
        raise InputError("genetic and residual must cover the same number of traits.")

    rng = np.random.default_rng(seed)
    starts = np.arange(generations + 1) * animals // generations
    sire, dam = np.full((2, animals), -1, dtype=np.int32)
    for first, born, end in zip(starts, starts[1:], starts[2:], strict=False):
        females = (first + born) // 2
        chosen = first + rng.choice(females - first, sires, replace=False)
        sire[born:end] = rng.choice(chosen, end - born)
        dam[born:end] = rng.integers(females, born, end - born)
    generation = np.repeat(np.arange(generations), np.diff(starts))
    ids = pd.Index(list(map(str, range(1, animals + 1))), dtype=object)

    def draw(count: int, root: np.ndarray) -> np.ndarray:
        return rng.standard_normal((count, root.shape[1])) @ root.T

    genotypes = None
    if markers:
        turn = rng.random(animals) + np.maximum(generations - 3 - generation, 0)
        turn[sire[generation >= max(generations // 2, 1)]] = -1
        chosen = np.sort(np.argsort(turn, kind="stable")[: max(round(genotyped * animals), 1)])
        genotypes, values = drop_genes(
            ids, np.array([sire, dam]), starts, chosen, markers, genetic_root.shape[1], rng
        )
        values = values @ genetic_root.T
    else:
        values = pedigree_kernel(Pedigree(ids, sire, dam)).draw(draw(animals, genetic_root))
    herd = rng.integers(herds, size=animals)
    y = values + draw(herds, residual_root)[herd] + draw(animals, residual_root)
    y[rng.random(y.shape) < missing_records] = np.nan
    dam[rng.random(animals) < missing_dams] = -1

    traits = ["y"] if y.shape[1] == 1 else [f"y{k + 1}" for k in range(y.shape[1])]
    herd_names = np.array([f"h{k + 1}" for k in range(herds)], dtype=object)
    records = pd.DataFrame(
        {"id": ids, "generation": generation, "herd": herd_names[herd]}
        | dict(zip(traits, y.T, strict=True))
    )
    return SimulatedPedigree(
        Pedigree(ids, sire, dam, generation.astype(float)),
        records,
        pd.DataFrame(values, index=ids, columns=traits),
        genotypes,
    )


def _root(covariance: ArrayLike, name: str) -> np.ndarray:
    matrix = np.atleast_2d(np.asarray(covariance, dtype=float))
    if matrix.shape == (len(matrix),) * 2 and np.isfinite(matrix).all():
        spread = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
        correlation = matrix / np.outer(spread, spread)
        root = psd_factor(correlation)
        if np.allclose(root @ root.T, correlation, atol=1e-8) and matrix.diagonal().min() >= 0:
            return spread[:, None] * root
    raise InputError(f"{name} must be a variance, or a symmetric positive semi-definite matrix.")
