"""Genotypes with families and linkage, and traits made of their markers."""

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.errors import InputError

_CHROMOSOMES = 10


def simulate_genotypes(
    individuals: int,
    markers: int,
    *,
    founders: int = 16,
    inbred: bool = False,
    prefix: str = "G",
    seed: int | np.random.Generator = 0,
) -> Genotypes:
    """Simulate diploids in families of about 20, on ten chromosomes of 1.5 morgans.

    Parameters
    ----------
    individuals, markers : int
        How many of each.
    founders : int, default 16
        The number of founder haplotypes. Each gamete is a recombinant of two of them.
    inbred : bool, default False
        Whether the individuals are doubled haploids.
    prefix : str, default "G"
        What each ID starts with.
    seed : int or numpy.random.Generator, default 0
        The source of the random numbers.

    Returns
    -------
    Genotypes
        The dosages, with none missing.

    Examples
    --------
    >>> import gpred
    >>> gpred.simulate_genotypes(40, 100)
    <Genotypes of 40 individuals at 100 markers>
    """
    if min(individuals, markers, founders) < 2:
        raise InputError(
            "A simulated population needs at least 2 individuals, markers and founders."
        )
    rng = np.random.default_rng(seed)
    haplotypes = (rng.random((founders, markers)) < rng.uniform(0.1, 0.9, markers)).astype(np.int8)
    family = np.arange(individuals) // 20
    crossover = np.full(markers, min(1.5 * _CHROMOSOMES / markers, 0.5))
    crossover[:: max(markers // _CHROMOSOMES, 1)] = 0.5

    def gametes() -> np.ndarray:
        parents = np.array([rng.choice(founders, 2, replace=False) for _ in range(family[-1] + 1)])
        drawn = np.empty((individuals, markers), dtype=np.int8)
        for row, (first, second) in zip(drawn, parents[family], strict=True):
            switched = np.logical_xor.accumulate(rng.random(markers) < crossover)
            row[:] = np.where(switched, haplotypes[first], haplotypes[second])
        return drawn

    dosages = 2 * gametes() if inbred else gametes() + gametes()
    ids = [f"{prefix}{at:0{len(str(individuals))}}" for at in range(1, individuals + 1)]
    return as_genotypes(dosages, ids, [f"snp{at}" for at in range(1, markers + 1)], coding="dosage")


def simulate_trait(
    genotypes: GenotypesLike,
    heritability: float = 0.5,
    qtl: int = 100,
    *,
    seed: int | np.random.Generator = 0,
) -> pd.DataFrame:
    """Simulate an additive trait, with one record for each individual.

    Parameters
    ----------
    genotypes : Genotypes, pandas.DataFrame or array
        What ``read_genotypes`` gives, or anything that ``as_genotypes`` takes.
    heritability : float, default 0.5
        The variance of the breeding values. The residuals have the rest of 1.
    qtl : int, default 100
        How many of the polymorphic markers get a normal effect.
    seed : int or numpy.random.Generator, default 0
        The source of the random numbers.

    Returns
    -------
    pandas.DataFrame
        The record ``y`` and the true breeding value ``tbv`` of each ``id``.

    Examples
    --------
    >>> import gpred
    >>> trait = gpred.simulate_trait(gpred.simulate_genotypes(40, 100), 0.3, qtl=10)
    >>> print(trait["tbv"].var(ddof=0).round(2))
    0.3
    """
    genotypes, rng = as_genotypes(genotypes), np.random.default_rng(seed)
    frequencies = genotypes.frequencies().to_numpy()
    varying = np.flatnonzero((frequencies > 0) & (frequencies < 1))
    if not 0 <= heritability <= 1 or not 1 <= qtl <= len(varying):
        raise InputError(
            "The heritability must be from 0 to 1, and qtl from 1 to the "
            f"{len(varying):,} polymorphic markers."
        )
    chosen = np.sort(rng.choice(varying, qtl, replace=False))
    centred = calls_of(genotypes).dosages(chosen).T - genotypes.ploidy * frequencies[chosen]
    values = np.nan_to_num(centred) @ rng.standard_normal(qtl)
    values *= np.sqrt(heritability) / (values.std() or 1.0)
    records = values + np.sqrt(1 - heritability) * rng.standard_normal(len(values))
    return pd.DataFrame({"id": genotypes.ids, "y": records, "tbv": values})
