"""A config that is too large, or is nonsense, is refused in words."""

import copy
import random
import resource
import subprocess
from pathlib import Path

import pytest
import yaml

import gpred
from gpred.study import limits
from gpred.study.config import prepare
from gpred.study.home import EXAMPLE, HOME
from gpred.study.jobs import Plan
from gpred.study.schema import load_config
from tests.pipeline import COMMAND, SNAKEMAKE, warmed


def doubling(form):
    lines = [f"a{i + 1}: &a{i + 1} " + form.replace("@", f"*a{i}") for i in range(12)]
    return "\n".join(["a0: &a0 {x: 1}", *lines])


def simulation(settings):
    return f"simulations: {{s: {{{settings}}}}}"


GRID = ", ".join(f"{key}: {list(range(3, 103))}" for key in ("individuals", "markers", "qtl"))
TOO_LARGE = {
    "bytes": ("#" * 2_000_000, "bytes"),
    "nesting": ("title: " + "[" * 100_000, "nested"),
    "lists": (doubling(f"[{'@, ' * 9}]"), "keys and values"),
    "merges": (doubling(f"{{<<: [{'@, ' * 9}]}}"), "keys and values"),
    "itself": ("traits: &a [*a]", "inside what it names"),
    "merged-into-itself": ("qc: &a {<<: *a}", "inside what it names"),
    "text": (f"title: &a {'x' * 100_000}\ntraits: [{'*a, ' * 50_000}]", "characters"),
    "digits": ("seed: " + "9" * 100_000, "digits"),
    "base-60": ("seed: 1" + ":1" * 400_000, "digits"),
    "batches": (simulation("replicates: 1e15, batch_size: 1"), "jobs"),
    "parts": ("kernels: {k: {genotypes: study.yaml, parts: 1000000000}}", "jobs"),
    "grid": (simulation(f"scenarios: {{g: {{type: genomic, grid: {{{GRID}}}}}}}"), "scenarios"),
}
COMMANDS = {"check": [*COMMAND, "check"], "run": [*COMMAND, "run"], "snakemake": SNAKEMAKE}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name"),
    [("check", name) for name in TOO_LARGE]
    + [("run", "merges"), ("snakemake", "lists"), ("snakemake", "itself"), ("snakemake", "grid")],
)
def test_past_a_limit_comes_a_refusal(tmp_path, monkeypatch, command, name):
    text, words = TOO_LARGE[name]
    (tmp_path / "study.yaml").write_text(text)
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # Each reserves address space.
        monkeypatch.setenv(threads, "1")
    done = subprocess.run(
        warmed(COMMANDS[command]),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=180,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
    )
    assert done.returncode == 1 and words in done.stderr, done.stderr[-2000:]
    assert "Traceback" not in done.stderr and len(done.stderr) < 1000


def test_aliases_and_merges_of_ordinary_size_work(config):
    Path("study.yaml").write_text(
        "phenotypes: records.csv\ntraits: y\n"
        "models: {a: &a {random: {b: {factor: block}}, reml: true}, b: {<<: *a, reml: false}}"
    )
    fits = Plan(prepare(load_config(Path("study.yaml")))).of("fit")
    assert [job.spec["model"]["reml"] for job in fits] == [True, False]


ODD = [None, True, 0, -1, 2, 0.5, 1e400, float("nan"), "", "1e3", "a", "~", "`", "\0", "x" * 300]
ODD += [[], {}, [None], [[1]], ["a", "a"], {1: 2}, {"a": {}}, {"a": None}, b"a", {"a"}, ".", "{a}"]


def sections(value):
    if isinstance(value, dict | list) and value:
        yield value
        for each in value.values() if isinstance(value, dict) else value:
            yield from sections(each)


def mutated_config(rng, config, keys):
    section = rng.choice(list(sections(config := copy.deepcopy(config))))
    key = rng.choice(list(section) if isinstance(section, dict) else range(len(section)))
    if (chance := rng.random()) < 0.1:
        del section[key]
    else:
        key = rng.choice(keys) if chance < 0.5 and isinstance(section, dict) else key
        section[key] = copy.deepcopy(rng.choice(ODD))
    return config


def mutated_text(rng, text):
    marks = [*"[]{}:,-?&*!|>'\"#\n\t", "&a ", "*a", "<<: ", "!!int ", "!!set ", "!!bool ", "!!map "]
    marks += ["!!timestamp ", "!!binary ", " 2020-13-45", " 0x_", '"\\UFFFFFFFF"', "\n---\n"]
    at = rng.choice([at + 1 for at, mark in enumerate(text) if mark in " [{"])
    Path("study.yaml").write_text(text[:at] + rng.choice(marks) + text[at + rng.randrange(8) :])
    return load_config(Path("study.yaml"))


@pytest.mark.slow
def test_any_mutation_gives_a_plan_or_a_message(whole_config):
    rng, example = random.Random(1), load_config(EXAMPLE)
    schema = yaml.safe_load((HOME / "workflow/schemas/config.schema.yaml").read_text())
    keys = [key for rule in sections(schema) if "properties" in rule for key in rule["properties"]]
    whole_config["models"]["main"] |= {name: {} for name in ("residual", "solver", "control")}
    text, planned = yaml.safe_dump(whole_config, default_flow_style=None), 0
    for turn in range(ROUNDS := 900):
        try:
            config = [example, whole_config, None][turn % 3]
            given = mutated_config(rng, config, keys) if config else mutated_text(rng, text)
            planned += bool(Plan(prepare(given)).jobs)
        except gpred.GpredError as error:
            assert len(str(error)) > 20
    assert 30 < planned < ROUNDS - 30


def test_the_reference_states_each_limit():
    text = (HOME / "config/README.md").read_text()
    stated = {name: value for name, value in vars(limits).items() if isinstance(value, int)}
    assert [name for name, value in stated.items() if f"| {value:,} |" not in text] == []
