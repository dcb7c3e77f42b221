"""A threshold trait, validation from a cut-off and the genetic trend, from a config."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from tests.pipeline import run_steps, table, term


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    herd = gpred.simulate_pedigree(800, 4, 12, genetic=1.0, residual=1.0, herds=3, seed=2)
    pedigree = herd.pedigree.to_frame().assign(birth_year=2010 + np.arange(800) // 200)
    data = herd.records.merge(pedigree, on="id").dropna(subset="sire")
    data["ease"] = np.searchsorted(data["y"].quantile([0.5, 0.8]), data["y"]) + 1
    data["date"] = data["birth_year"].astype(str) + "-05-01"
    gpred.write_table(data[["id", "sire", "herd", "date", "ease"]], "records.csv")
    gpred.write_table(pedigree, "pedigree.csv")
    gpred.write_table(pedigree[["id"]][400:600].rename(columns={"id": "sire"}), "young.csv")
    sire = {"fixed": "herd", "random": {"sire": term("sire", "A", parent=True)}}
    return {
        "phenotypes": "records.csv",
        "traits": ["ease"],
        "lower_is_better": ["ease"],
        "kernels": {"A": {"pedigree": "pedigree.csv"}},
        "models": {"sires": sire | {"family": "threshold", "means": "herd"}, "linear": sire},
        "cross_validation": {
            "late": {
                "column": "date",
                "cutoff": datetime.date(2013, 1, 1),
                "candidates": "young.csv",
            }
        },
    }


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_the_study_gives_what_the_library_does(config):
    run_steps(config)
    data, pedigree = gpred.read_table("records.csv"), gpred.read_pedigree("pedigree.csv")
    terms = {"sire": gpred.Random("sire", gpred.pedigree_kernel(pedigree), parent=True)}
    fit = gpred.fit("ease ~ herd", data, terms, family="threshold")
    scheme = gpred.Scheme(column="date", cutoff=2013, candidates=gpred.read_table("young.csv"))
    result = gpred.cross_validate("ease ~ herd", data, terms, scheme, family="threshold")
    for file, wanted in {
        "fits/sires/ease/probabilities": fit.probabilities().drop(columns="sire"),
        "fits/sires/ease/fixed": fit.fixed.reset_index(),
        "fits/sires/ease/trend": fit.trend(pedigree),
        "cv/late/sires/ease/lr": result.lr.reset_index(),
        "cv/late/sires/ease/metrics": result.metrics[["r", "accuracy", "rmse"]],
    }.items():
        found = table(f"results/{file}.tsv")[list(wanted)]
        pd.testing.assert_frame_equal(found, wanted, check_dtype=False, atol=1e-8)
    page = Path("results/report.html").read_text()
    for words in (
        "% in class 3",
        "Genetic trend in ease",
        "ratio of accuracies",
        "only the values",
    ):
        assert words in page


def test_check_shows_the_classes_and_what_cannot_be_had_is_refused(config):
    lines = "\n".join(inspection := Inspection(Plan(prepare(config))))
    assert "in the classes 1 (300), 2 (180), 3 (120)" in lines and "200 candidates are" in lines
    assert "only the values 1, 2, 3" in lines and not inspection.problems
    config["models"]["sires"]["outliers"] = "drop"
    with pytest.raises(gpred.ConfigError, match="cannot have 'outliers: drop'"):
        prepare(config)
