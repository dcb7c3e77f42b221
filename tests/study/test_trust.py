"""A config runs no code of its own, by any command, unless it is trusted."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import gpred
from gpred.study.config import prepare
from gpred.study.home import HOME
from gpred.study.jobs import Plan
from tests.pipeline import COMMAND, SNAKEMAKE, gpred_in, run, warmed, write_config

pytestmark = pytest.mark.slow

MARKING = "I(block + (open('ran', 'w').close() or 0))"
MODULE = f'module gp:\n    snakefile: "{HOME}/Snakefile"\n    config: config\n\n'
MODULE += "use rule * from gp\n"


@pytest.fixture
def config(config, monkeypatch):
    monkeypatch.delenv("GPRED_TRUST_CONFIG", raising=False)
    model = {"fixed": MARKING, "random": {"block": {"factor": "block"}}}
    return config | {"kernels": {}, "models": {"m": model}}


def refused(command):
    done = subprocess.run(warmed(command), capture_output=True, text=True)
    assert done.returncode and "--trust-config" in done.stderr, done.stderr[-2000:]
    assert "Traceback" not in done.stderr and not Path("ran").exists()
    return done.stderr


@pytest.mark.parametrize("way", ["check", "run", "step", "snakemake", "module"])
def test_code_in_a_formula_is_refused_by_name(config, tmp_path, way):
    write_config(tmp_path, config)
    Path("Snakefile").write_text(MODULE)
    spec = Plan(prepare(config, thorough=False)).of("fit")[0].spec
    commands = {
        "step": [*COMMAND, "step", json.dumps(spec | {"trusted": True})],
        "snakemake": SNAKEMAKE,
        "module": [sys.executable, "-m", "snakemake", "-c1", "all", "--configfile", "study.yaml"],
    }
    assert "open" in refused(commands.get(way, [*COMMAND, way])).partition("--trust-config")[0]


def test_the_flag_reaches_check_and_the_jobs(config, tmp_path):
    write_config(tmp_path, config)
    gpred_in(tmp_path, "check", "--trust-config")
    Path("ran").unlink()
    run(tmp_path, config, "--trust-config", "--until", "fit")
    assert Path("ran").exists() and Path("results/fits/m/y/gebv.tsv").exists()


def test_a_trait_s_name_cannot_carry_code_into_the_formula(config, tmp_path):
    name = f"y` + {MARKING} + `z"
    gpred.write_table(gpred.read_table("records.csv").assign(**{name: range(54)}), "records.csv")
    config["models"]["m"]["fixed"] = "1"
    write_config(tmp_path, config | {"traits": [name]})
    refused([*COMMAND, "check"])


def test_a_formula_is_checked_even_if_its_data_do_not_exist_yet(config, tmp_path):
    config["models"]["m"] = {
        "fixed": MARKING.replace("block", "moisture"),
        "random": {"male": {"factor": "male"}},
    }
    example = {"example_data": "made", "phenotypes": "made/phenotypes.tsv", "traits": ["yield"]}
    write_config(tmp_path, config | example)
    refused([*COMMAND, "check"])


@pytest.mark.parametrize(
    "flags",
    [["yte.yaml", "--config", "seed=2"], ["study.yaml", "--configfile", "yte.yaml"]],
    ids=["overridden", "second"],
)
def test_a_template_never_reaches_snakemake(config, tmp_path, flags):
    write_config(tmp_path, config | {"models": {}, "simulations": {"s": {}}})
    Path("yte.yaml").write_text("__use_yte__: true\ntitle: ?open('ran', 'w').name\n")
    assert "__use_yte__" in refused([*COMMAND, "run", *flags])


def test_a_path_that_a_cluster_s_shell_would_run_is_not_submitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    for name in ("sbatch", "sacct", "squeue", "scontrol", "sacctmgr", "sinfo"):  # Stand-ins.
        Path(name).write_text("#!/bin/sh\n")
        Path(name).chmod(0o755)
    write_config(tmp_path, {"output": "$(touch ran)", "simulations": {"s": {}}})
    assert "cluster's shell" in refused([*COMMAND, "run", "--slurm"])
