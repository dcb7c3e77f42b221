"""What a simulation study draws from. A scenario has one design, and new effects each time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes
from gpred.errors import ModelError, check_choice
from gpred.fitting.options import settings
from gpred.io.atomic import PathLike
from gpred.io.genotypes import read_genotypes
from gpred.kernels.base import Kernel
from gpred.kernels.identity import IdentityKernel
from gpred.kernels.relationship import a_mat
from gpred.model.specs import Random
from gpred.simulation.population import simulate_genotypes, simulate_trait

# The records, and the true effect of each term on each.
Replicate = tuple[np.ndarray, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Experiment:
    table: pd.DataFrame  # The factor columns. The model is y ~ 1 and the terms.
    random: dict[str, Random]
    truth: dict[str, float]
    draw: Callable[[np.random.Generator], Replicate]


def generator(seed: int, scenario: str, replicate: int) -> np.random.Generator:
    """Replicate 0 is the design. Nothing else, such as batching or order, bears on the numbers."""
    name = int.from_bytes(blake2b(scenario.encode(), digest_size=8).digest(), "little")
    return np.random.default_rng([seed, name, replicate])


def _check(values: Sequence[float], count: int, name: str, least: float) -> None:
    if np.shape(values) != (count,) or not all(value >= least for value in values):
        raise ModelError(f"The scenario's {name} must be {count} numbers, each at least {least}.")


@dataclass(frozen=True)
class TwoWay:
    """Two crossed factors, with each record's levels drawn at random.

    Parameters
    ----------
    records
        The number of records of a twoway scenario.
    levels
        The number of levels of each of a twoway scenario's factors.
    variances
        Those of the two factors and the residual.
    imbalance
        In a twoway scenario, the coefficient of variation of the levels' chances of a record.
    """

    records: int = 1000
    levels: Sequence[int] = (100, 100)
    variances: Sequence[float] = (5.0, 2.0, 10.0)
    imbalance: float = 0.0
    lmer_terms = "(1 | f1) + (1 | f2)"

    def __post_init__(self) -> None:
        _check(self.levels, 2, "levels", 2)
        _check(self.variances, 3, "variances", 0)

    def experiment(self, rng: np.random.Generator) -> Experiment:
        codes = {}
        for name, count in zip(("f1", "f2"), self.levels, strict=True):
            chances = rng.dirichlet(np.full(count, self.imbalance**-2)) if self.imbalance else None
            codes[name] = rng.choice(count, self.records, p=chances)
        truth = dict(zip(("f1", "f2", "residual"), map(float, self.variances), strict=True))

        def draw(rng: np.random.Generator) -> Replicate:
            effects = {
                name: rng.normal(0, truth[name] ** 0.5, count)[codes[name]]
                for name, count in zip(codes, self.levels, strict=True)
            }
            return 1 + effects["f1"] + effects["f2"] + rng.normal(
                0, truth["residual"] ** 0.5, self.records
            ), effects

        return Experiment(
            pd.DataFrame(codes) + 1, {name: Random(name) for name in codes}, truth, draw
        )


@dataclass(frozen=True)
class Genomic:
    """A record each for a trait that markers control, on a file's genotypes or simulated ones.

    Parameters
    ----------
    genotypes
        Your own genotypes for a genomic scenario, to use instead of simulated ones.
    individuals
        The number of individuals that a genomic scenario simulates.
    markers
        The number of markers that it simulates.
    inbred
        Whether the individuals that a genomic scenario simulates are inbred.
    heritability
        The heritability of a genomic scenario's trait.
    qtl
        The number of markers that affect a genomic scenario's trait.
    """

    genotypes: Genotypes | PathLike | None = None
    individuals: int = 200
    markers: int = 1000
    inbred: bool = False
    heritability: float = 0.5
    qtl: int = 100
    lmer_terms = None

    def experiment(self, rng: np.random.Generator) -> Experiment:
        genotypes = self.genotypes
        if genotypes is None:
            genotypes = simulate_genotypes(
                self.individuals, self.markers, inbred=self.inbred, seed=rng
            )
        elif not isinstance(genotypes, Genotypes):
            genotypes = read_genotypes(genotypes)
        genotypes = genotypes.subset(sorted(genotypes.ids))
        A = a_mat(genotypes)
        truth = {
            "id": self.heritability / float(A.diagonal().mean()),
            "residual": 1 - self.heritability,
        }

        def draw(rng: np.random.Generator) -> Replicate:
            trait = simulate_trait(genotypes, self.heritability, self.qtl, seed=rng)
            return trait["y"].to_numpy(), {"id": trait["tbv"].to_numpy()}

        return Experiment(pd.DataFrame({"id": genotypes.ids}), {"id": Random("id", A)}, truth, draw)


@dataclass(frozen=True)
class Hybrids:
    """Crosses between two pools of parents.

    Parameters
    ----------
    parents
        The size of each pool, in a scenario of hybrids.
    crosses
        The number of crosses that are grown, in a scenario of hybrids.
    plots
        The number of records of each cross, in a scenario of hybrids.
    markers
        The number of markers that are simulated. With none, parents are unrelated.
    variances
        Those of the two GCAs, the SCA and the residual.
    """

    parents: Sequence[int] = (20, 20)
    crosses: int = 150
    plots: int = 2
    markers: int = 500
    variances: Sequence[float] = (1.0, 1.0, 0.5, 2.0)

    def __post_init__(self) -> None:
        _check(self.parents, 2, "parents", 2)
        _check(self.variances, 4, "variances", 0)
        if not 2 < self.crosses <= self.parents[0] * self.parents[1]:
            raise ModelError(f"{self.crosses} crosses cannot be made from {self.parents} parents.")

    @property
    def lmer_terms(self) -> str | None:
        return None if self.markers else "(1 | female) + (1 | male) + (1 | female:male)"

    def experiment(self, rng: np.random.Generator) -> Experiment:
        kernels: list[Kernel] = [
            a_mat(simulate_genotypes(count, self.markers, inbred=True, seed=rng))
            if self.markers
            else IdentityKernel(count)
            for count in self.parents
        ]
        roots = [np.linalg.cholesky(np.array(K) + 1e-10 * np.eye(len(K))) for K in kernels]
        chosen = np.sort(rng.choice(self.parents[0] * self.parents[1], self.crosses, replace=False))
        i, j = np.divmod(np.repeat(chosen, self.plots), self.parents[1])
        truth = dict(
            zip(("female", "male", "sca", "residual"), map(float, self.variances), strict=True)
        )

        def draw(rng: np.random.Generator) -> Replicate:
            effects = {
                "female": (roots[0] @ rng.standard_normal(self.parents[0]))[i],
                "male": (roots[1] @ rng.standard_normal(self.parents[1]))[j],
                "sca": (roots[0] @ rng.standard_normal(tuple(self.parents)) @ roots[1].T)[i, j],
            }
            effects = {name: truth[name] ** 0.5 * values for name, values in effects.items()}
            return sum(effects.values(), rng.normal(0, truth["residual"] ** 0.5, len(i))), effects

        female, male = kernels if self.markers else (None, None)
        random = {"female": Random("female", female), "male": Random("male", male)}
        random["sca"] = Random(["female", "male"], [female, male])
        return Experiment(
            pd.DataFrame({"female": kernels[0].ids[i], "male": kernels[1].ids[j]}),
            random,
            truth,
            draw,
        )


Scenario = TwoWay | Genomic | Hybrids
TYPES: dict[str, type[Scenario]] = {"twoway": TwoWay, "genomic": Genomic, "hybrids": Hybrids}


def grid_points(given: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each entry has a ``type`` and settings; a ``grid`` makes one for each combination."""
    points = {}
    for name, entry in given.items():
        own = dict(entry or {})
        grid = own.pop("grid", {})
        for values in product(*grid.values()):
            point = dict(zip(grid, values, strict=True))
            points[", ".join([str(name), *(f"{k}={v}" for k, v in point.items())])] = own | point
    return points


def read_scenario(point: Mapping[str, Any]) -> Scenario:
    own = dict(point)
    check_choice("type of scenario", kind := own.pop("type", "twoway"), list(TYPES))
    return settings(TYPES[kind], own)


def read_scenarios(given: Mapping[str, Mapping[str, Any]]) -> dict[str, Scenario]:
    return {label: read_scenario(point) for label, point in grid_points(given).items()}
