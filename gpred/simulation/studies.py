"""Simulation studies: estimators against the truth, and against lmer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.errors import ModelError, check_choice
from gpred.simulation import lmer
from gpred.simulation.replicates import ESTIMATORS, LMER, applies, estimate_replicates
from gpred.simulation.scenarios import Scenario, read_scenarios


@dataclass(frozen=True, eq=False)
class SimulationStudy:
    """What ``gpred.simulation_study`` returns.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each scenario, replicate, estimator and term.
    """

    estimates: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Compare the estimates with the truth, by bias, variance, coverage and more.

        Fits that failed count in ``failed`` and nowhere else.

        Returns
        -------
        pandas.DataFrame
            A row for each scenario, estimator and term. ``x_se`` is the Monte Carlo error of x.
        """
        table = self.estimates.astype({"failed": bool, "boundary": bool})
        peers = table[table["estimator"].isin(LMER) & ~table["failed"]]
        keys = ["scenario", "replicate", "term", "peer"]
        peers = peers.assign(peer=peers["estimator"])[[*keys, "estimate", "loglik"]]
        by_ml = table["estimator"].str.endswith("ml") & (table["estimator"] != "reml")
        table = table.assign(peer=np.where(by_ml, "lmer_ml", "lmer"))
        table = table.merge(peers, "left", keys, suffixes=("", "_lmer"))
        groups = table.groupby(["scenario", "estimator", "term"], sort=False)
        labels = ("scenario", "estimator", "term")
        return pd.DataFrame(
            [dict(zip(labels, key, strict=True)) | _figures(rows) for key, rows in groups]
        )


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_se": values.std() / np.sqrt(max(values.count(), 1))}


def _figures(everything: pd.DataFrame) -> dict[str, float]:
    rows, truth = everything[~everything["failed"]], everything["truth"].iloc[0]
    estimates, count = rows["estimate"], len(rows)
    covered = ((rows["lower"] <= truth) & (truth <= rows["upper"])).astype(float)
    difference = estimates - rows["estimate_lmer"]
    return {
        "truth": truth,
        "replicates": len(everything),
        "mean": estimates.mean(),
        **_mean("bias", estimates - truth),
        **_mean("variance", (estimates - estimates.mean()) ** 2 * count / max(count - 1, 1)),
        **_mean("mse", (estimates - truth) ** 2),
        "negative": (estimates < 0).mean(),
        "boundary": rows["boundary"].mean(),
        "failed": everything["failed"].mean(),
        **_mean("coverage", covered[rows["lower"].notna()]),
        **_mean("accuracy", rows["accuracy"]),
        "seconds": rows["seconds"].median(),
        **_mean("lmer_difference", difference),
        "lmer_largest_difference": difference.abs().max(),
        "lmer_least_loglik_gain": (rows["loglik"] - rows["loglik_lmer"]).min(),
    }


def check_study(scenarios: Mapping[str, Scenario], estimators: Sequence[str]) -> None:
    """Every estimator must have a scenario that it can fit, and every scenario an estimator."""
    for estimator in estimators:
        check_choice("estimator", estimator, ESTIMATORS)
        if not any(applies(estimator, scenario) for scenario in scenarios.values()):
            raise ModelError(
                f"The estimator {estimator!r} can fit none of the scenarios. Henderson's method "
                "takes the type 'twoway'; lmer takes that, and 'hybrids' with markers: 0."
            )
    for name, scenario in scenarios.items():
        if not any(applies(estimator, scenario) for estimator in estimators):
            raise ModelError(f"None of the estimators can fit the scenario {name!r}.")


def in_order(
    tables: Sequence[pd.DataFrame], scenarios: Sequence[str], estimators: Sequence[str]
) -> pd.DataFrame:
    """The rows of several batches, in an order that does not depend on the batching."""
    table = pd.concat([table for table in tables if len(table)], ignore_index=True)
    keys = [pd.Index(estimators).get_indexer(table["estimator"]), table["replicate"]]
    return table.iloc[
        np.lexsort([*keys, pd.Index(scenarios).get_indexer(table["scenario"])])
    ].reset_index(drop=True)


def simulation_study(
    scenarios: Mapping[str, Mapping[str, object]],
    estimators: Sequence[str] = ("reml",),
    replicates: int = 100,
    *,
    seed: int = 1,
) -> SimulationStudy:
    """Run estimators on the same simulated data sets, whose true variances are known.

    Parameters
    ----------
    scenarios : dict of str to dict
        Each scenario's ``type`` ("twoway", "genomic" or "hybrids") and settings, as in a config. A
        ``grid`` of settings makes a scenario for each combination.
    estimators : list of str, default ("reml",)
        The estimators, named as in a config.
    replicates : int, default 100
        The number of data sets of each scenario.
    seed : int, default 1
        The seed of the designs and the data sets.

    Returns
    -------
    SimulationStudy
        Every estimate, beside its truth.

    Examples
    --------
    >>> import gpred
    >>> small = {"type": "twoway", "records": 100, "levels": [10, 10]}
    >>> study = gpred.simulation_study({"small": small}, replicates=2)
    >>> study.summary()["truth"].tolist()
    [5.0, 2.0, 10.0]
    """
    named, estimators = read_scenarios(scenarios), list(dict.fromkeys(estimators))
    check_study(named, estimators)
    if peers := [estimator for estimator in estimators if estimator in LMER]:
        lmer.require_lme4()
    numbers, tables = range(1, replicates + 1), []
    for name, scenario in named.items():
        tables.append(estimate_replicates(name, scenario, estimators, numbers, seed))
        if peers and scenario.lmer_terms:
            tables.append(lmer.run_lmer(name, scenario, peers, numbers, seed))
    return SimulationStudy(in_order(tables, list(named), estimators))
