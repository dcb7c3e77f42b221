"""The pipeline through Snakemake: what reruns, what survives, and what is said when a job fails."""

import os
import resource
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest

import gpred
from gpred.study.home import HOME
from gpred.study.workflow import lock
from tests.pipeline import (
    COMMAND,
    SNAKEMAKE,
    gpred_in,
    planned,
    run,
    small_study,
    warm_python,
    warmed,
    write_config,
)
from tests.tables import assert_same_tables

pytestmark = pytest.mark.slow


@pytest.fixture
def copied(finished, tmp_path):
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    return finished[1]


def test_only_what_depends_on_a_change_reruns(copied, tmp_path, monkeypatch):
    def would_run(config):
        return planned(run(tmp_path, config, "--dry-run"))

    main = copied["models"]["main"]
    assert would_run(copied) == {}
    assert would_run(copied | {"traits": ["y", "z", "w"]}) == {
        "fit": 1,
        "cross_validate": 1,
        "report": 1,
    }
    changed = copied | {"models": {"main": main | {"fixed": {"z": "C(block)"}}}}
    assert would_run(changed) == {"fit": 1, "cross_validate": 1, "report": 1}
    added = copied | {"models": {"main": main, "ml": main | {"reml": False}}}
    assert would_run(added) == {"fit": 2, "cross_validate": 2, "compare_models": 1, "report": 1}

    shutil.rmtree(tmp_path / ".snakemake")
    assert would_run(changed) == {"fit": 1, "cross_validate": 1, "report": 1}
    records = tmp_path / "records.csv"
    before = records.stat()
    records.write_text(records.read_text().replace("G01", "G60"))
    os.utime(records, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert would_run(copied) == {"fit": 2, "cross_validate": 2, "report": 1}

    (tmp_path / "sitecustomize.py").write_text(
        "import gpred._version\ngpred._version.__version__ = '99'\n"
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{HOME}")
    assert would_run(copied) == {
        "quality_control": 1,
        "kernel": 1,
        "fit": 2,
        "cross_validate": 2,
        "report": 1,
    }


def test_plain_snakemake_and_a_module_do_the_same_with_nothing_of_the_example(finished, tmp_path):
    config = small_study(tmp_path)
    write_config(tmp_path, config)
    snakemake = [warm_python(), "-m", "snakemake", "--cores", "2"]
    subprocess.run(
        [*snakemake, "-s", HOME / "Snakefile", "--configfile", "study.yaml"],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    assert_same_tables(finished[0] / "results", tmp_path / "results")
    assert (
        "simulated" not in (tmp_path / "results/report.html").read_text().partition("</style>")[2]
    )
    module = f'module gp:\n    snakefile: "{HOME}/Snakefile"\n'
    module += f"    config: {config | {'output': 'inner'}}\n\nuse rule * from gp as gp_*\n"
    (tmp_path / "Snakefile").write_text(module)
    subprocess.run([*snakemake, "gp_all"], cwd=tmp_path, check=True, capture_output=True)
    assert_same_tables(finished[0] / "results", tmp_path / "inner")


def test_after_being_killed_again_and_again_the_same_command_gives_the_same_tables(
    finished, tmp_path
):
    write_config(tmp_path, small_study(tmp_path))
    for sign in ("qc/A/removed.tsv", "fits/main/*/varcomp.tsv", "logs/report.log"):
        process = subprocess.Popen(
            [*COMMAND, "run", "--cores", "2"],
            cwd=tmp_path,
            start_new_session=True,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while process.poll() is None and not any((tmp_path / "results").glob(sign)):
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    gpred_in(tmp_path, "run", "--cores", 2, cold=True)
    assert_same_tables(finished[0] / "results", tmp_path / "results")
    assert not list(tmp_path.rglob("*.part"))


def test_after_a_write_fails_the_same_command_gives_the_same_tables(finished, tmp_path):
    def small_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    write_config(tmp_path, small_study(tmp_path))
    done = subprocess.run(
        [*warmed(COMMAND), "run", "--cores", "2"],
        cwd=tmp_path,
        preexec_fn=small_files,
        capture_output=True,
        text=True,
    )
    assert done.returncode and "could not be written" in done.stderr
    assert not (tmp_path / "results/kernels/A/kernel.gpred").exists()
    gpred_in(tmp_path, "run", "--cores", 2)
    assert_same_tables(finished[0] / "results", tmp_path / "results")


def test_a_second_run_on_one_folder_is_turned_away(tmp_path):
    held = lock(str((tmp_path / "results/.gpred").resolve()))
    assert "Another run is writing" in run(tmp_path, small_study(tmp_path), ok=False)
    assert (
        "Another run is writing"
        in subprocess.run(warmed(SNAKEMAKE), cwd=tmp_path, capture_output=True, text=True).stderr
    )
    module = f'module gp:\n    snakefile: "{HOME}/Snakefile"\n    config: config\n\n'
    (tmp_path / "Snakefile").write_text(module + "use rule * from gp as gp_*\n")
    outer = [warm_python(), "-m", "snakemake", "gp_all", "-c1", "--configfile", "study.yaml"]
    done = subprocess.run(outer, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode and "Another run is writing" in done.stderr
    assert "Traceback" not in done.stderr
    assert not subprocess.run([*outer, "--dry-run"], capture_output=True, cwd=tmp_path).returncode
    assert not (tmp_path / "results/qc").exists()
    held.close()


def test_one_bad_trait_is_explained_and_costs_the_others_nothing(tmp_path):
    config = small_study(tmp_path)
    data = gpred.read_table(tmp_path / "records.csv")
    gpred.write_table(data.assign(y=1.5), tmp_path / "records.csv")
    assert "Failed: fit main y: The trait 'y' is constant" in run(tmp_path, config, ok=False)
    assert (tmp_path / "results/cv/five/main/z/metrics.tsv").exists()
    page = (tmp_path / "results/report.html").read_text()
    assert "This report is incomplete" in page and "is constant" in page and "<h2>z</h2>" in page
    assert planned(run(tmp_path, config | {"traits": ["z"]}, "--verbose")) == {"report": 1}
    assert "incomplete" not in (tmp_path / "results/report.html").read_text()


def test_hostile_names_stay_text_in_rules_and_paths(tmp_path):
    config = small_study(tmp_path)
    names = ["Yield (t/ha) {x} $(touch pwned)", "'; touch pwned; \"\\n"]
    data = gpred.read_table(tmp_path / "records.csv").rename(
        columns=dict(zip("yz", names, strict=True))
    )
    gpred.write_table(data, tmp_path / "my records; 1.csv")
    config |= {
        "phenotypes": "my records; 1.csv",
        "traits": names,
        "output": "out put",
        "cross_validation": {},
    }
    run(tmp_path, config | {"models": {"../`touch pwned`": config["models"]["main"]}})
    assert len(list(tmp_path.glob("out put/fits/*/*/gebv.tsv"))) == 2 and not list(
        tmp_path.rglob("pwned")
    )


def test_parts_and_batches_are_jobs_that_change_nothing(finished, tmp_path):
    config = small_study(tmp_path)
    config["kernels"]["A"]["parts"], config["cross_validation"]["five"]["batches"] = 3, 2
    jobs = planned(run(tmp_path, config | {"traits": ["y"]}, "--verbose"))
    assert (jobs["kernel_part"], jobs["fold_batch"]) == (3, 2)
    for name in (
        "fits/main/y/gebv.tsv",
        "cv/five/main/y/predictions.tsv",
        "cv/five/main/y/metrics.tsv",
    ):
        ours, theirs = (
            pd.read_csv(folder / "results" / name, sep="\t") for folder in (tmp_path, finished[0])
        )
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-7)


def test_lmer_runs_in_a_rule_on_the_same_replicates(tmp_path, rscript):
    study = {
        "replicates": 6,
        "estimators": ["reml", "partition1", "lmer"],
        "scenarios": {"s": {"records": 200, "levels": [20, 20]}},
    }
    config = {"simulations": {"two": study | {"batch_size": 4}}}
    assert planned(run(tmp_path, config, "--verbose"))["lmer"] == 2
    table = gpred.read_table(tmp_path / "results/simulations/two/summary.tsv")
    assert table.query("estimator == 'reml'")["lmer_largest_difference"].max() < 1e-3
    wanted = gpred.simulation_study(study["scenarios"], study["estimators"], 6).summary()
    pd.testing.assert_frame_equal(
        table[["bias", "mse", "accuracy"]], wanted[["bias", "mse", "accuracy"]]
    )
    assert "gpred and lmer agree" in (tmp_path / "results/report.html").read_text()
