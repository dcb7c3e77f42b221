"""A series of field trials whose true values are known."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes
from gpred.errors import InputError
from gpred.simulation.population import simulate_genotypes

_WIDTH = 10  # Of a field, in plots.
BLOCKS = 0.15  # The variance of replicates, and that of blocks, against a typical error's.
CORRELATIONS = (0.8, 0.6)  # Of the soil in neighbouring rows, and in neighbouring columns.


class SimulatedSeries(NamedTuple):
    """A simulated series of trials.

    Attributes
    ----------
    records : pandas.DataFrame
        A row for each plot: its ``site``, ``year``, ``rep``, ``block``, ``row``, ``col``, ``line``
        and ``yield``.
    genotypes : Genotypes
        Those of the lines. The checks have none.
    truth : pandas.DataFrame
        The ``breeding_value`` and the whole ``genetic_value`` of each line and check.
    errors : dict of str to float
        The variance of a plot's own error in each trial, under a name such as "S1:2021".
    """

    records: pd.DataFrame
    genotypes: Genotypes
    truth: pd.DataFrame
    errors: dict[str, float]


@dataclass(frozen=True)
class _Population:
    """Draws effects of variance 1 for the lines, followed by the checks."""

    markers: np.ndarray  # Centred, and scaled so that a line's squares add up to 1 on average.
    checks: int
    rng: np.random.Generator

    def additive(self) -> np.ndarray:
        lines = self.markers @ self.rng.standard_normal(self.markers.shape[1])
        return np.append(lines, self.rng.standard_normal(self.checks))

    def other(self) -> np.ndarray:
        return self.rng.standard_normal(len(self.markers) + self.checks)


def simulate_series(
    lines: int = 150,
    *,
    sites: int = 3,
    years: int = 1,
    replicates: int = 2,
    checks: int = 0,
    grown: float = 1.0,
    heritability: float = 0.3,
    non_additive: float = 0.3,
    gxe: float = 0.5,
    trend: float = 0.5,
    markers: int = 500,
    seed: int | np.random.Generator = 0,
) -> SimulatedSeries:
    """Simulate inbred lines on trial at several sites, in blocks within replicates.

    The breeding values have a variance of 1, and the other variances are stated against that.
    Each field is ten plots wide, and a block is two rows of it. The fields differ in their means
    and in their error variances, which run from half to twice the typical one.

    Parameters
    ----------
    lines : int, default 150
        The number of genotyped lines.
    sites, years : int, default 3 and 1
        Each site has one trial in each year.
    replicates : int, default 2
        The number of plots that a line has in a trial.
    checks : int, default 0
        The number of varieties with no genotype that stand in every replicate.
    grown : float, default 1
        The share of the lines that each trial holds, drawn afresh for each.
    heritability : float, default 0.3
        The breeding values' variance, as a share of itself and a typical plot's error variance.
    non_additive : float, default 0.3
        The variance of the part of a line's value that the markers miss.
    gxe : float, default 0.5
        The variance of genotype by environment. Markers explain two thirds of it. With several
        sites and years, half of that is common to a site's trials or to a year's.
    trend : float, default 0.5
        The variance of the soil, which is correlated along rows and columns, against a typical
        error's.
    markers : int, default 500
        The number of markers, all of which affect the trait.
    seed : int or numpy.random.Generator, default 0
        The source of the random numbers.

    Returns
    -------
    SimulatedSeries
        The records, the genotypes and the true values.

    Examples
    --------
    >>> import gpred
    >>> series = gpred.simulate_series(40, sites=2, markers=100)
    >>> series.records.shape
    (160, 8)
    """
    if min(sites, years, replicates) < 1 or min(checks, non_additive, gxe, trend) < 0:
        raise InputError(
            "A series needs at least one site, year and replicate, and no negative variance."
        )
    if not (0 < heritability < 1 and 0 < grown <= 1 and grown * lines >= 2):
        raise InputError(
            "The heritability must lie between 0 and 1, and grown must be a share of the lines "
            "that leaves at least two of them."
        )
    rng = np.random.default_rng(seed)
    genotypes = simulate_genotypes(lines, markers, inbred=True, prefix="L", seed=rng)
    dosages = np.array(genotypes, dtype=float)
    dosages -= dosages.mean(axis=0)
    population = _Population(dosages / np.sqrt((dosages**2).sum() / lines), checks, rng)
    names = np.array([*genotypes.ids, *(f"Check{at + 1}" for at in range(checks))], dtype=object)
    breeding = population.additive()
    genetic = breeding + np.sqrt(non_additive) * population.other()

    lasting = gxe / 6 if min(sites, years) > 1 else 0.0
    of_site = [np.sqrt(lasting) * population.additive() for _ in range(sites)]
    of_year = [np.sqrt(lasting) * population.additive() for _ in range(years)]
    trials, errors, typical = [], {}, 1 / heritability - 1
    for year, site in np.ndindex(years, sites):
        values = genetic + of_site[site] + of_year[year]
        values += np.sqrt(2 * gxe / 3 - 2 * lasting) * population.additive()
        values += np.sqrt(gxe / 3) * population.other()
        chosen = rng.choice(lines, round(grown * lines), replace=False)
        plots = _layout(np.append(chosen, lines + np.arange(checks)), replicates, rng)
        error = errors[f"S{site + 1}:{2021 + year}"] = typical * 2 ** rng.uniform(-1, 1)
        field = np.sqrt(typical) * _field(plots, trend, rng) + rng.normal(0, error**0.5, len(plots))
        plots["yield"] = rng.normal(50, 4) + values[plots["line"]] + field
        plots.insert(0, "site", f"S{site + 1}")
        plots.insert(1, "year", 2021 + year)
        trials.append(plots.assign(line=names[plots["line"]]))
    truth = pd.DataFrame(
        {"breeding_value": breeding, "genetic_value": genetic}, pd.Index(names, name="line")
    )
    return SimulatedSeries(pd.concat(trials, ignore_index=True), genotypes, truth, errors)


def _layout(entries: np.ndarray, replicates: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each replicate starts on a new row, and a block is two rows."""
    row, col = np.divmod(np.arange(len(entries)), _WIDTH)
    parts = [
        pd.DataFrame(
            {
                "rep": rep + 1,
                "block": row // 2 + 1,
                "row": rep * (row[-1] + 1) + row + 1,
                "col": col + 1,
                "line": rng.permutation(entries),
            }
        )
        for rep in range(replicates)
    ]
    return pd.concat(parts, ignore_index=True)


def _field(plots: pd.DataFrame, trend: float, rng: np.random.Generator) -> np.ndarray:
    """What the replicate, the block and the soil add to each plot, for a typical error of 1."""
    rep, block, row, col = (plots[name].to_numpy() - 1 for name in ("rep", "block", "row", "col"))
    down, across = (
        np.linalg.cholesky(rho ** abs(np.subtract.outer(places, places)))
        for rho, places in zip(CORRELATIONS, map(np.unique, (row, col)), strict=True)
    )
    soil = down @ rng.standard_normal((len(down), len(across))) @ across.T
    blocks = rng.normal(0, BLOCKS**0.5, (rep.max() + 1, block.max() + 1))
    blocks += rng.normal(0, BLOCKS**0.5, (len(blocks), 1))
    return blocks[rep, block] + np.sqrt(trend) * soil[row, col]
