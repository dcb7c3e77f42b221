"""gpred's own estimators on simulated replicates: a row for each replicate, estimator and term."""

import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from gpred.errors import GpredError, GpredWarning
from gpred.estimators.henderson import HendersonDesign
from gpred.fitting.api import fit
from gpred.fitting.result import Fit, fitted_model
from gpred.model.build import build_model
from gpred.simulation.scenarios import Experiment, Scenario, TwoWay, generator

HENDERSON = ("partition1", "partition1_modified", "partition2", "partition2_modified")
LIKELIHOOD = {"reml": ("auto", True), "ml": ("auto", False)} | {
    method + ending: (method, not ending)
    for method in ("emma", "nr", "ai", "em")
    for ending in ("", "_ml")
}
LMER = ("lmer", "lmer_ml")
ESTIMATORS = (*HENDERSON, *LIKELIHOOD, "gibbs", *LMER)
COLUMNS = ["scenario", "replicate", "estimator", "term", "truth", "estimate", "lower", "upper"]
COLUMNS += ["boundary", "failed", "loglik", "accuracy", "seconds", "message"]


def applies(estimator: str, scenario: Scenario) -> bool:
    """Henderson's method takes two factors, and lmer no kernels."""
    if estimator in HENDERSON:
        return isinstance(scenario, TwoWay)
    return estimator not in LMER or scenario.lmer_terms is not None


def estimate_replicates(
    name: str, scenario: Scenario, estimators: Sequence[str], replicates: Iterable[int], seed: int
) -> pd.DataFrame:
    experiment = scenario.experiment(generator(seed, name, 0))
    runner, rows = _Runner(experiment), []
    own = [each for each in estimators if each not in LMER and applies(each, scenario)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpredWarning)  # Each row keeps its fit's warnings.
        for replicate in replicates:
            rng = generator(seed, name, replicate)
            y, effects = experiment.draw(rng)
            data, chain_seed = experiment.table.assign(y=y), int(rng.integers(2**31))
            for estimator in own:
                label = {"scenario": name, "replicate": replicate, "estimator": estimator}
                try:
                    found = list(runner.rows(estimator, data, effects, chain_seed))
                except GpredError as error:
                    terms = ["f1"] if estimator in HENDERSON[1:] else experiment.truth
                    found = [
                        {"term": term, "failed": True, "message": str(error)} for term in terms
                    ]
                rows += [
                    {"boundary": False, **label, "truth": experiment.truth[str(r["term"])], **r}
                    for r in found
                ]
    return pd.DataFrame(rows, columns=COLUMNS)


def level_accuracy(predicted: np.ndarray, true: np.ndarray) -> float:
    """The correlation over the recorded levels, from values given record by record."""
    first = np.unique(true, return_index=True)[1]
    if len(first) < 3:
        return np.nan
    return float(np.corrcoef(predicted[first], true[first])[0, 1]) if np.ptp(predicted) > 0 else 0.0


class _Runner:
    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment

    @cached_property
    def _henderson(self) -> HendersonDesign:
        table = self.experiment.table
        model = build_model("y ~ 1", table.assign(y=np.arange(len(table))), self.experiment.random)
        return HendersonDesign(model.X, *(term.Z for term in model.terms))

    def rows(
        self, estimator: str, data: pd.DataFrame, effects: dict[str, np.ndarray], seed: int
    ) -> Iterator[dict[str, object]]:
        if estimator in HENDERSON:
            yield from self._moments(estimator, data, effects)
            return
        method, reml = LIKELIHOOD.get(estimator, (estimator, True))
        sampler = {"seed": seed, "draws": 2000, "burn_in": 500, "cores": 1}
        start = time.perf_counter()
        result = fit(
            "y ~ 1",
            data,
            self.experiment.random,
            method=method,
            reml=reml,
            sampler=sampler,
            progress=False,
        )
        seconds, table = time.perf_counter() - start, result.varcomp
        if method == "gibbs":
            table = table.join(result.posterior.summary()[["lower", "upper"]])
        else:  # Wald's interval for the logarithm, which stays positive. A boundary has none.
            with np.errstate(all="ignore"):
                factor = np.exp(1.96 * table["se"] / table["estimate"])
            table = table.assign(
                lower=(table["estimate"] / factor).fillna(0),
                upper=(table["estimate"] * factor).fillna(0),
            )
        common = {"failed": not result.converged, "loglik": result.loglik, "seconds": seconds}
        for term, row in table[["estimate", "lower", "upper", "boundary"]].to_dict("index").items():
            accuracy = _accuracy(result, str(term), effects)
            yield {
                "term": term,
                **row,
                **common,
                "accuracy": accuracy,
                "message": " ".join(result.warnings),
            }

    def _moments(
        self, estimator: str, data: pd.DataFrame, effects: dict[str, np.ndarray]
    ) -> Iterator[dict[str, object]]:
        design, start = self._henderson, time.perf_counter()
        found = design.estimate(data["y"].to_numpy())
        seconds = time.perf_counter() - start
        variances = {
            "f1": getattr(found, estimator),
            "f2": found.variance2,
            "residual": found.residual,
        }
        result = None
        if np.isfinite(list(variances.values())).all() and found.residual > 0:
            held = {term: max(value, 0.0) for term, value in variances.items()}
            result = fit("y ~ 1", data, self.experiment.random, fix=held, progress=False)
        for term in variances if estimator == "partition1" else ["f1"]:
            failed = bool(np.isnan(variances[term]))
            accuracy = np.nan if result is None else _accuracy(result, term, effects)
            row = {
                "term": term,
                "estimate": variances[term],
                "accuracy": accuracy,
                "seconds": seconds,
            }
            yield {**row, "failed": failed, "message": design.obstacle if failed else ""}


def _accuracy(result: Fit, name: str, effects: dict[str, np.ndarray]) -> float:
    if name not in effects:
        return np.nan
    term = fitted_model(result).model.term(name)
    return level_accuracy(
        term.Z @ fitted_model(result).predictor.effects(term).ravel(), effects[name]
    )
