"""Linked markers passed down a pedigree of discrete generations, at one bit an allele."""

from itertools import pairwise

import numpy as np
import pandas as pd

from gpred._jit import jit
from gpred._resources import require_memory
from gpred.data.genotype_matrix import Genotypes, marker_table

_ANCESTRAL = 200  # Founders are mosaics of this many haplotypes, which makes markers correlated.
_MORGANS, _LOCI = 30, 1000


def drop_genes(
    ids: pd.Index,
    parents: np.ndarray,
    starts: np.ndarray,
    genotyped: np.ndarray,
    markers: int,
    traits: int,
    rng: np.random.Generator,
) -> tuple[Genotypes, np.ndarray]:
    """The genotypes of some, and everyone's values for traits that are standard in the founders.

    ``starts`` has where each generation begins, and ``genotyped`` is in rising order.
    """
    words = -(-markers // 64)
    size = 16.0 * words * (3 * np.diff(starts).max() + 2 * len(genotyped))
    require_memory(size, "Simulating these genotypes", "Use fewer animals or markers.")
    alleles = rng.random((_ANCESTRAL, 64 * words)) < rng.uniform(0.05, 0.95, 64 * words)
    ancestral = np.packbits(alleles, axis=1, bitorder="little").view("<u8")
    loci = np.sort(rng.choice(markers, min(_LOCI, markers), replace=False))
    effects, values = rng.standard_normal((len(loci), traits)), np.zeros((len(ids), traits))
    kept, before = np.empty((len(genotyped), 2, words), dtype=np.uint64), ancestral[None]
    for at, (first, end) in enumerate(pairwise(starts)):
        now = np.empty((end - first, 2, words), dtype=np.uint64)
        sources = parents[:, first:end] - starts[at - 1] if at else np.zeros((2, end), dtype=int)
        # A switch picks any haplotype, so half of a parent's are crossovers.
        _inherit(before, sources.astype(np.int64), markers / _MORGANS / (2 if at else 8), rng, now)
        _add_values(now, loci, effects, values[first:end])
        own = slice(*np.searchsorted(genotyped, [first, end]))
        kept[own], before = now[genotyped[own] - first], now
    founders = values[: starts[1]]
    root = np.linalg.cholesky(np.atleast_2d(np.cov(founders.T)))
    values = np.linalg.solve(root, (values - founders.mean(axis=0)).T).T
    table = marker_table([f"snp{j + 1}" for j in range(markers)], counted="G", other="A")
    return Genotypes(ids[genotyped], table, _as_calls(kept, markers)), values


@jit()
def _inherit(before, sources, length, rng, out):  # type: ignore[no-untyped-def]
    """A gamete copies one of its parent's haplotypes, and picks anew every ``length`` or so."""
    for i in range(len(out)):
        for side in range(2):
            parent, gamete, start = before[sources[side, i]], out[i, side], 0
            while start < 64 * len(gamete):
                source = parent[int(rng.random() * len(parent))]
                end, word = start + 1 + int(rng.exponential(length)), start >> 6
                earlier = (np.uint64(1) << np.uint64(start & 63)) - np.uint64(1)
                gamete[word] = gamete[word] & earlier | source[word] & ~earlier
                for w in range(word + 1, min((end >> 6) + 1, len(gamete))):
                    gamete[w] = source[w]
                start = end


@jit()
def _add_values(haplotypes, loci, effects, values):  # type: ignore[no-untyped-def]
    for i in range(len(haplotypes)):
        for at in range(len(loci)):
            word, bit, one = loci[at] >> 6, np.uint64(loci[at] & 63), np.uint64(1)
            dosage = (haplotypes[i, 0, word] >> bit & one) + (haplotypes[i, 1, word] >> bit & one)
            for trait in range(effects.shape[1]):
                values[i, trait] += dosage * effects[at, trait]


@jit()
def _as_calls(haplotypes, markers):  # type: ignore[no-untyped-def]
    """Packed as ``data/packed.py`` has them."""
    calls = np.zeros((markers, (len(haplotypes) + 3) // 4), dtype=np.uint8)
    for word in range(haplotypes.shape[2]):
        first, second = haplotypes[:, 0, word].copy(), haplotypes[:, 1, word].copy()
        for marker in range(64 * word, min(64 * word + 64, markers)):
            bit, one = np.uint64(marker & 63), np.uint64(1)
            for i in range(len(first)):
                dosage = np.int64((first[i] >> bit & one) + (second[i] >> bit & one))
                calls[marker, i >> 2] |= (0b001011 >> 2 * dosage & 3) << 2 * (i & 3)
    return calls
