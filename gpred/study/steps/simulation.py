"""The batches of a simulation study, and their summary."""

from pathlib import Path

import gpred
from gpred.simulation import lmer
from gpred.simulation.replicates import estimate_replicates
from gpred.simulation.scenarios import read_scenario
from gpred.simulation.studies import SimulationStudy, in_order
from gpred.study.graph import Spec
from gpred.study.steps.running import write_tables


def replicate_batch(spec: Spec) -> None:
    scenario, replicates = read_scenario(spec["scenario"]), range(*spec["replicates"])
    table = estimate_replicates(
        spec["label"], scenario, spec["estimators"], replicates, spec["seed"]
    )
    gpred.write_table(table, spec["target"])


def lmer_data(spec: Spec) -> None:
    scenario, replicates = read_scenario(spec["scenario"]), range(*spec["replicates"])
    lmer.write_replicates(spec["label"], scenario, replicates, spec["seed"], Path(spec["target"]))


def simulation_summary(spec: Spec) -> None:
    labels, flags = ["scenario", "estimator", "term", "message"], ["boundary", "failed"]
    figures = ["truth", "estimate", "lower", "upper", "loglik", "accuracy", "seconds"]
    tables = [gpred.read_table(file, text=labels + flags, numeric=figures) for file in spec["own"]]
    for table in tables:
        table[flags] = table[flags].map(lambda word: word.lower() == "true")
    for label, file in spec["lmer"]:
        scenario = read_scenario(spec["scenarios"][label])
        tables.append(lmer.read_estimates(label, scenario, spec["seed"], Path(file)))
    study = SimulationStudy(in_order(tables, list(spec["scenarios"]), spec["estimators"]))
    folder = Path(spec["target"]).parent
    write_tables(folder, {"estimates": study.estimates, "summary": study.summary()})
