"""What is wrong with a config is named before any job starts; and init and check."""

import copy
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest
import yaml

import gpred
from gpred.study import guesses
from gpred.study.config import prepare
from gpred.study.home import HOME
from gpred.study.jobs import Plan
from gpred.study.naming import folder_names
from gpred.study.schema import load_config, schema
from gpred.study.sizing import need
from tests.pipeline import SNAKEMAKE, gpred_in, run, run_steps, small_study, write_config


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_study(tmp_path)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("trait", ["y"], "unknown key 'trait'. Did you mean 'traits'"),
        ("models.main.methd", "ai", "models.main: unknown key 'methd'. Did you mean 'method'"),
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
    model = prepare(config | {"simulations": None})["models"]["main"]
    assert (model["fixed"], model["control"]["tolerance"]) == ("1", 1e-8)


def test_a_bad_config_starts_no_job_by_either_command(config, tmp_path):
    assert "Did you mean 'traits'" in run(tmp_path, config | {"trait": "y"}, ok=False)
    done = subprocess.run(SNAKEMAKE, capture_output=True, text=True)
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


def test_check_shows_what_it_understood_and_what_would_fail(config, tmp_path):
    (file := tmp_path / "records.csv").write_text(file.read_text().replace("G01", "g01"))
    write_config(tmp_path, config)
    printed = gpred_in(tmp_path, "check")
    for words in (
        "60 individuals at 150 markers",
        "from 0 to 2",
        "53 of the 54 IDs",
        "'g01' may be 'G01'",
        "Memory: up to",
    ):
        assert words in printed
    broken = copy.deepcopy(config)
    broken["models"]["main"]["fixed"] = "z"
    write_config(tmp_path, broken)
    assert "explain the trait 'z' exactly" in gpred_in(tmp_path, "check", ok=False)
    write_config(tmp_path, config | {"cross_validation": {"s": {"type": "group", "column": "no"}}})
    assert "'no'" in gpred_in(tmp_path, "check", ok=False)
    assert not (tmp_path / "results").exists()


def test_numbered_ids_are_not_guessed_from_a_chance_match():
    data = pd.DataFrame({"row": [1, 2, 3, 4], "tag": [4, 2, 3, 1], "pen": [2, 1, 3, 4]})
    ids = pd.Index(["1", "2", "3", "4"])
    with pytest.raises(gpred.GpredError, match=r"'tag', 'pen'.*--id"):
        guesses.id_columns(data, ids, "pedigree.csv", 2)
    named = data.rename(columns={"tag": "animal"})
    assert guesses.id_columns(named, ids, "pedigree.csv", 2) == ["animal"]


def test_a_command_never_writes_over_its_input(tmp_path):
    (file := tmp_path / "markers.csv").write_text(text := "id,m1,m2\na,0,2\nb,2,1\nc,1,0\n")
    assert "one of the inputs" in gpred_in(tmp_path, "kernel", file, "-o", file.name, ok=False)
    assert file.read_text() == text


@pytest.mark.parametrize(
    ("name", "flags", "terms"),
    [
        (
            "maize",
            ["--genotypes", "dent.csv.gz", "--genotypes", "flint.csv.gz"],
            ["dent", "flint", "sca"],
        ),
        ("corn", ["--matrix", "kinship.csv"], ["GCA1", "GCA2", "sca"]),
        ("cows", ["--pedigree", "pedigree.csv"], ["id", "permanent"]),
        ("mice", ["--genotypes", "genotypes.bed"], ["id"]),
    ],
)
def test_init_writes_a_config_that_passes_check(reference, tmp_path, name, flags, terms):
    flags = [
        flag if flag[0] == "-" else reference / name / flag
        for flag in ["--phenotypes", "phenotypes.csv", *flags]
    ]
    gpred_in(tmp_path, "init", *flags)
    assert list(load_config(tmp_path / "study.yaml")["models"]["main"]["random"]) == terms
    gpred_in(tmp_path, "check")
    assert "exists already" in gpred_in(tmp_path, "init", ok=False)


def test_the_library_and_the_help_load_nothing_heavy():
    code = "import sys, gpred.cli.commands; assert 'numpy' not in sys.modules\n"
    code += "[getattr(gpred, name) for name in gpred.__all__]\n"
    code += "assert not {'snakemake', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((HOME / "envs/gpred.yaml").read_text())["dependencies"]
    names = {re.sub(r"-base|-minimal| ", "", line) for line in conda}
    assert names == {*project["dependencies"], "pip", "python" + project["requires-python"]}


def test_every_key_of_the_schema_is_in_the_config_reference():
    def keys(rule):
        if isinstance(rule, dict):
            yield from rule.get("properties", {})
            for inner in rule.values():
                yield from keys(inner)

    text = (HOME / "config/README.md").read_text()
    assert [key for key in set(keys(schema())) if f"`{key}`" not in text] == []
