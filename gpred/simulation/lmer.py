"""The real lme4 on the very same replicates, by way of files and Rscript."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from gpred.errors import ConfigError, GpredError
from gpred.io.atomic import atomic
from gpred.simulation.replicates import COLUMNS
from gpred.simulation.scenarios import Scenario, generator

SCRIPT = Path(__file__).with_name("lmer.R")


def require_lme4() -> None:
    check = ["Rscript", "-e", "quit(status = system.file(package = 'lme4') == '')"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        raise ConfigError(
            "The estimator 'lmer' needs R and its package lme4, and they were not found. Install "
            "them (Debian and Ubuntu: apt install r-cran-lme4; in R: install.packages('lme4')), "
            "or add --sdm conda to let Snakemake build envs/lme4.yaml, or leave lmer out."
        )


def write_replicates(
    name: str, scenario: Scenario, replicates: Iterable[int], seed: int, path: Path
) -> None:
    """Every digit is written, so that R fits the same numbers."""
    experiment, tables = scenario.experiment(generator(seed, name, 0)), []
    for replicate in replicates:
        y, effects = experiment.draw(generator(seed, name, replicate))
        true = {f"true_{term}": values for term, values in effects.items()}
        tables.append(experiment.table.assign(replicate=replicate, y=y, **true))
    with atomic(path, "wb") as file:
        pd.concat(tables).to_csv(file, sep="\t", index=False)


def read_estimates(name: str, scenario: Scenario, seed: int, path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, sep="\t")
    truth = scenario.experiment(generator(seed, name, 0)).truth
    return table.assign(scenario=name, truth=table["term"].map(truth)).reindex(columns=COLUMNS)


def run_lmer(
    name: str, scenario: Scenario, estimators: Sequence[str], replicates: Iterable[int], seed: int
) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        data, estimates = Path(folder, "replicates.tsv"), Path(folder, "estimates.tsv")
        write_replicates(name, scenario, replicates, seed, data)
        command = [
            "Rscript",
            str(SCRIPT),
            str(data),
            str(estimates),
            str(scenario.lmer_terms),
            *estimators,
        ]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise GpredError(f"Rscript failed on the scenario {name!r}: {done.stderr.strip()}")
        return read_estimates(name, scenario, seed, estimates)
