"""What is wrong with a config is named before any job starts, and a right one is planned."""

import re
import subprocess

import pytest
import yaml

import gpred
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from gpred.study.naming import folder_names
from gpred.study.schema import load_config
from gpred.study.sizing import need
from tests.pipeline import SNAKEMAKE, run, run_steps, warmed


@pytest.fixture
def config(whole_config):
    return whole_config


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("trait", ["y"], "unknown key 'trait'. Did you mean 'traits'"),
        ("models.main.methd", "ai", "models.main: unknown key 'methd'. Did you mean 'method'"),
        ("models.main.method", "REML", "REML by default"),
        ("models.main.method", "emmma", "Did you mean 'emma'"),
        ("models.main.random.id.kernel", "a", "no kernel 'a'. Did you mean 'A'"),
        (
            "models.main.random.id.factor",
            "ID",
            "column in records.csv named 'ID'. Did you mean 'id'",
        ),
        ("models.main.random.id.combine", "sum", "two or more columns"),
        ("models.main.fixed", "C(blok)", "'blok'. Did you mean 'block'"),
        ("models.main.fixed", "y ~ 1", "right-hand side"),
        ("models.main.joint", "yes please", "true or false"),
        ("models.main.random.id.covariance", "diag", "Did you mean 'diagonal'"),
        ("models.main.random.id", {}, "models.main.random.id needs the key 'factor'"),
        ("models.main.random.id.by", None, "id.by must be text or a list, not None"),
        ("models.main.sampler", {"draws": 2}, "sampler: The sampler's draws must be"),
        ("qc", {"min_maf": 0.6}, "qc.min_maf: 0.6 is not valid. It should be less than or equal"),
        ("traits", ["y", "y"], "traits: a name comes twice"),
        ("output", "a{b}", "braces"),
        ("traits", ["y", "Z"], "Did you mean 'z'"),
        ("traits", [False], "quote it"),
        ("phenotypes", "record.csv", "no file 'record.csv'. Did you mean 'records.csv'"),
        ("kernels.A.genotypes", "markers.bed", "no file 'markers.bim'"),
        ("kernels.A.bandwidth", 2, "does not apply to this additive kernel"),
        ("kernels.A", {}, "needs genotypes, matrix or pedigree"),
        ("cross_validation.five.column", "block", "takes no folds"),
        ("cross_validation.five.models", ["man"], "Did you mean 'main'"),
        (
            "predictions",
            {"p": {"model": "main", "genotypes": {"ids": "markers.csv"}}},
            "Did you mean 'id'",
        ),
        (
            "simulations",
            {"s": {"estimators": ["lmer"], "scenarios": {"g": {"type": "genomic"}}}},
            "none of the scenarios",
        ),
        (
            "simulations",
            {"s": {"scenarios": {"g": {"grid": {"record": [5]}}}}},
            "Did you mean 'records'",
        ),
    ],
)
def test_a_mistake_is_named_with_the_nearest_valid_choice(config, path, value, words):
    *parents, last = path.split(".")
    section = config
    for key in parents:
        section = section[key]
    section[last] = value
    with pytest.raises(gpred.ConfigError, match=re.escape(words)):
        prepare(config)


def test_yaml_is_read_as_it_was_meant(config, tmp_path):
    (file := tmp_path / "c.yaml").write_text("models:\n  a: 1\n  a: 2\n")
    with pytest.raises(gpred.ConfigError, match=r"line 3.*'a' comes twice"):
        load_config(file)
    config["models"]["main"] |= yaml.safe_load("{fixed: 1, control: {tolerance: 1e-8}}")
    model = prepare(config | {"simulations": None}).models["main"]
    assert (model.fixed, model.control.tolerance) == ("1", 1e-8)


@pytest.mark.slow
def test_a_bad_config_starts_no_job_by_either_command(config, tmp_path):
    assert "Did you mean 'traits'" in run(tmp_path, config | {"trait": "y"}, ok=False)
    done = subprocess.run(warmed(SNAKEMAKE), capture_output=True, text=True)
    assert (
        done.returncode
        and "Did you mean 'traits'" in done.stderr
        and not (tmp_path / "results").exists()
    )


def test_lmer_without_r_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "r-cran-lme4" in run(
        tmp_path, {"simulations": {"s": {"estimators": ["lmer"]}}}, ok=False
    )


def test_names_become_distinct_safe_folders():
    folders = folder_names(["yield", "Yield", "a/b", "a b", "../..", "$(x)", "höhe"])
    assert len({name.casefold() for name in folders.values()}) == 7 and folders["höhe"] == "höhe"
    assert all(re.fullmatch(r"\w[\w.+-]*", name) for name in folders.values())


def test_requests_grow_with_the_inputs_and_with_each_retry(config, tmp_path):
    run_steps(config | {"cross_validation": {}})
    small = need(Plan(prepare(config)).of("fit")[0])
    (tmp_path / "results/kernels/A/summary.json").write_text('{"levels": 20000, "sparse": false}')
    (tmp_path / "records.csv").write_text("id,y,z\n" + "a,1,2\n" * 20000)
    large = need(Plan(prepare(config)).of("fit")[0])
    assert (small.threads, small.megabytes()) < (2, 1000) and large.threads > 1
    assert large.megabytes() > 3 * 8 * 20000**2 / 1e6 and large.minutes() > small.minutes()
    assert large.megabytes(2) == pytest.approx(2 * large.megabytes(), abs=1)
