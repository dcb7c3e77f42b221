"""The readers' options and checks, as a config reaches them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from gpred.study.sizing import genotype_bytes
from tests.io import services
from tests.pipeline import run_steps, table


@pytest.mark.slow
@pytest.mark.parametrize("single_step", [False, True], ids=["apart", "single-step"])
def test_contradicted_parents_reach_the_check_a_table_and_the_report(config, single_step):
    Path("pedigree.txt").write_text("G01 0 0\nG02 0 0\nG40 G01 0\n")
    pedigree = {"pedigree": {"file": "pedigree.txt", "header": ["id", "sire", "dam"]}}
    if single_step:
        ids = gpred.read_genotypes("markers.csv").ids.difference(["G01", "G02", "G40"])
        Path("pedigree.txt").write_text("G01 0 0\nG02 0 0\nG40 G01 0\n" + " 0 0\n".join([*ids, ""]))
        pedigree |= {"genotypes": "markers.csv"}
    config["kernels"] = {"P": pedigree} | config["kernels"]
    with pytest.warns(gpred.GpredWarning, match="G01 as sire of G40"):
        assert "  Parents that the markers contradict: 1" in list(Inspection(Plan(prepare(config))))
    with pytest.warns(gpred.GpredWarning, match="G01 as sire of G40"):
        run_steps(config)
    assert table("results/kernels/P/parent_conflicts.tsv")["offspring"].tolist() == ["G40"]
    assert "Parents that the markers contradict" in Path("results/report.html").read_text()


def test_an_inverse_with_its_ids(config):
    Path("a.txt").write_text("Row Column V\n1 1 1.5\n2 1 .5\n2 2 1.5\n3 1 -1\n3 2 -1\n3 3 2\n")
    Path("ids.txt").write_text("sire\ndam\ncalf\n")
    run_steps({"kernels": {"A": {"matrix": "a.txt", "ids": "ids.txt", "inverse": True}}}, "report")
    kernel = gpred.read_kernel("results/kernels/A/kernel.gpred").to_frame()
    np.testing.assert_allclose(kernel["calf"], [0.5, 0.5, 1])


def test_a_long_table_has_the_traits_of_a_config(config):
    long = pd.read_csv("records.csv").melt("id", ["y", "z"], "observationVariableName")
    long.to_csv("records.csv", index=False)
    assert any("y: 54 records of 54 rows" in line for line in Inspection(Plan(prepare(config))))


def test_a_job_advises_in_the_keys_of_a_config(config):
    Path("markers.csv").write_text("id,m1,m2,m3\na,0,2,1\nb,2,1,9\nc,1,0,0\n")
    with pytest.raises(gpred.InputError, match="give missing: 9"):
        run_steps(config)


def test_the_memory_for_a_final_report_goes_by_its_calls(tmp_path):
    (path := tmp_path / "report.txt").write_text(services.illumina_long(services.dosages(m=500)))
    assert 20 < genotype_bytes(str(path)) / (13 * 500) < 50


def test_candidates_from_polars(config):
    polars = pytest.importorskip("polars")
    kernel = gpred.a_mat(gpred.read_genotypes("markers.csv"))
    fit = gpred.fit("y ~ (1 | id)", gpred.read_table("records.csv"), kernels={"id": kernel})
    listed = {"id": ["G03", "G60"]}
    pd.testing.assert_frame_equal(fit.gebv(polars.DataFrame(listed)), fit.gebv(listed))
