"""The example study's data: a small simulated programme of inbred lines and their hybrids."""

from pathlib import Path

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes
from gpred.io.genotypes import write_genotypes
from gpred.io.table import write_table
from gpred.simulation.population import simulate_genotypes, simulate_trait

_LINES, _NEW_LINES, _MARKERS, _TESTED = 40, 5, 600, 300
_LOCATIONS = {"North": 0.0, "River": 0.8, "Hill": -0.6}


def write_programme(folder: Path, seed: int) -> None:
    """Two pools of lines, 300 of their 1,600 crosses in three locations, and a few new lines."""
    rng = np.random.default_rng(seed)
    pools = {
        name: simulate_genotypes(
            _LINES + _NEW_LINES, _MARKERS, founders=8, inbred=True, prefix=name[0].upper(), seed=rng
        )
        for name in ("female", "male")
    }
    old = np.arange(_LINES + _NEW_LINES) % 9 != 8
    lines = {name: pool.subset(old) for name, pool in pools.items()}
    for name, pool in pools.items():
        write_genotypes(lines[name], folder / f"{name}_lines.csv")
        write_genotypes(pool.subset(~old), folder / f"new_{name}_lines.csv")

    i, j = np.divmod(np.sort(rng.choice(_LINES**2, _TESTED, replace=False)), _LINES)
    first, second = (_hybrid_values(lines["female"], lines["male"], rng)[i, j] for _ in range(2))
    trials = []
    for location, effect in _LOCATIONS.items():
        noise = rng.standard_normal((2, _TESTED))
        trial = {
            "female": lines["female"].ids[i],
            "male": lines["male"].ids[j],
            "location": location,
        }
        trial["yield"] = np.round(10 + effect + 0.6 * first + 0.8 * noise[0], 2)
        trial["moisture"] = np.round(
            24 - effect + 0.5 * first + second + 0.2 * noise[0] + noise[1], 1
        )
        trials.append(pd.DataFrame(trial)[rng.random(_TESTED) < 0.7])
    write_table(pd.concat(trials), folder / "phenotypes.tsv")


def _hybrid_values(females: Genotypes, males: Genotypes, rng: np.random.Generator) -> np.ndarray:
    """Each parent's additive value, and dominance wherever the two differ; a variance near 1."""
    gca = [simulate_trait(pool, 0.4, 80, seed=rng)["tbv"].to_numpy() for pool in (females, males)]
    one, other = (np.array(pool) - np.array(pool).mean(axis=0) for pool in (females, males))
    sca = (one * rng.standard_normal(_MARKERS) * (rng.random(_MARKERS) < 0.15)) @ other.T
    return gca[0][:, None] + gca[1] + np.sqrt(0.2) * sca / sca.std()
