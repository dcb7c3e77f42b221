"""Small pedigrees with coded parents or with markers, and the plain formulas for them."""

import numpy as np
import pandas as pd

import gpred

CODES = ["g1", "g2", "g3"]
GAMMA = pd.DataFrame([[0.5, 0.2, 0.4], [0.2, 0.7, 0.25], [0.4, 0.25, 0.55]], CODES, CODES)


def coded(seed, animals=120, **options):
    """A table whose founders come from g1 and g2 and whose unknown dams from g3, with records."""
    herd = gpred.simulate_pedigree(animals, 4, 4, missing_dams=0.25, seed=seed, **options)
    table = herd.pedigree.to_frame()
    founders = table["sire"].isna()
    origin = np.random.default_rng(seed).choice(CODES[:2], founders.sum())
    table.loc[founders, "sire"] = table.loc[founders, "dam"] = origin
    table["dam"] = table["dam"].fillna("g3")
    records = herd.records.copy()
    for trait in herd.breeding_values:
        records[trait] += shares(table) @ [0.0, 1.5, -1.0]
    return table, records


def shares(table, codes=CODES):
    rows = dict(zip(codes, np.eye(len(codes)), strict=True))
    for own, sire, dam in table.iloc[:, :3].itertuples(index=False):
        rows[own] = (rows.get(sire, 0) + rows.get(dam, 0)) / 2 + np.zeros(len(codes))
    return np.array([rows[own] for own in table["id"]])


def tabular(table, gamma=None, ploidy=2, w=0.0):
    """The tabular method. A last row of zeros stands for a parent that is unknown."""
    first = [] if gamma is None else list(gamma.index)
    at = {name: i for i, name in enumerate([*first, *table["id"]])}
    A, half = np.zeros((len(at) + 1,) * 2), ploidy // 2
    if first:
        A[: len(first), : len(first)] = gamma
    for own, *parents in table.iloc[:, :3].itertuples(index=False):
        i, (s, d) = at[own], (at.get(name, -1) for name in parents)
        A[i, :i] = A[:i, i] = (A[s, :i] + A[d, :i]) / 2
        # The chance that two alleles are alike: within a gamete, and one from each.
        within = [w + (1 - w) * (A[p, p] - 1) / (ploidy - 1) * (p >= 0) for p in (s, d)]
        pairs = half * (half - 1) * sum(within) * (max(s, d) >= 0) + 2 * half**2 * A[s, d] / ploidy
        A[i, i] = 1 + pairs / ploidy
    return A[:-1, :-1]


def dropped(table, markers, seed, frequencies=None, ploidy=2):
    """Dosages at unlinked markers, passed down a table that has parents first."""
    rng = np.random.default_rng(seed)
    usual, alleles = rng.uniform(0.1, 0.9, markers), {}
    for own, *parents in table.iloc[:, :3].itertuples(index=False):
        gametes = [
            rng.permuted(alleles[parent], axis=0)[: ploidy // 2]
            if parent in alleles
            else rng.random((ploidy // 2, markers)) < (frequencies or {}).get(parent, usual)
            for parent in parents
        ]
        alleles[own] = np.vstack(gametes)
    return pd.DataFrame([own.sum(axis=0) for own in alleles.values()], index=list(alleles))
