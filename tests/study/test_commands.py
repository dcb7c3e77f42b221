"""gpred init, check and kernel."""

import copy
import re

import pandas as pd
import pytest

import gpred
from gpred.study import guesses
from gpred.study.schema import load_config
from tests.pipeline import gpred_in, write_config


@pytest.mark.slow
def test_check_shows_what_it_understood_and_what_would_fail(whole_config, tmp_path):
    config = whole_config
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
    broken["models"]["main"]["fixed"] = "twin"
    gpred.write_table((data := gpred.read_table(file)).assign(twin=data["z"]), file)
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
        (
            "corn",
            ["--matrix", "kinship.csv"],
            ["GCA1", "GCA2", "sca", "cross", "gxe_GCA1", "gxe_GCA2"],
        ),
        ("cows", ["--pedigree", "pedigree.csv"], ["id", "permanent"]),
        ("mice", ["--genotypes", "genotypes.bed"], ["id", "cage", "litter"]),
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


def test_check_tries_the_schemes_of_a_model_that_asks_for_other_outputs(config, tmp_path):
    config["models"]["main"]["pev"] = False
    write_config(
        tmp_path, config | {"cross_validation": {"s": {"type": "forward", "column": "id"}}}
    )
    assert "order in time" in gpred_in(tmp_path, "check", ok=False)


def test_check_counts_only_the_records_that_are_fitted(config, tmp_path):
    data = gpred.read_table("records.csv")
    data["id"] = ["u1", "u2", "u3", "u4", *data["id"][4:]]
    data.loc[4:9, "y"] = None
    gpred.write_table(data.assign(block=data["block"].where(data["y"].notna(), 9)), "records.csv")
    config["models"]["main"]["random"]["block"] = {"factor": "block"}
    write_config(tmp_path, config | {"cross_validation": {"two": {"folds": 2}}})
    printed = gpred_in(tmp_path, "check")
    assert "44 records of 54 rows" in printed and "5 independent levels, 4 with records" in printed
    assert "50 of the 54 IDs in id are in the kernel A, 44 with records; 10 of its" in printed
    assert sum(map(int, re.search(r"on (\d+) records and tests (\d+)", printed).groups())) == 44


@pytest.mark.slow
def test_check_finds_genotyped_individuals_that_the_pedigree_lacks(config, tmp_path):
    (tmp_path / "pedigree.csv").write_text("id,sire,dam\nG01,0,0\nG02,G01,0\n")
    config["kernels"]["A"]["pedigree"] = "pedigree.csv"
    write_config(tmp_path, config)
    assert "The pedigree lacks 'G03'" in gpred_in(tmp_path, "check", ok=False)
