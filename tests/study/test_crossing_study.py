"""The crossing section, from a config to the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.study.check import Inspection
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from tests.pipeline import run_steps, table

pytestmark = pytest.mark.filterwarnings("ignore::gpred.GpredWarning")


@pytest.fixture
def crossing(config):
    places = [(f"snp{j + 1}", j // 15 + 1, 10 * (j % 15)) for j in range(150)]
    pd.DataFrame(places, columns=["marker", "chr", "cM"]).to_csv("map.csv", index=False)
    rows = "".join(f"G{i:02},{'FM'[i % 2]},{'0.05' * (i == 3)}\n" for i in range(1, 51))
    Path("parents.csv").write_text(f"id,sex,cap\n{rows}")
    Path("barred.csv").write_text("a,b\nG01,G02\n")
    files = {"map": "map.csv", "candidates": "parents.csv", "forbidden": "barred.csv"}
    return files | {"coancestry": 0.08, "crosses": 10, "include": "G01", "exclude": ["G05"]}


@pytest.mark.parametrize("pairing", ["inbreeding", "usefulness"])
def test_the_tables_are_the_librarys_and_the_report_lists_the_crosses(config, crossing, pairing):
    lower = pairing == "usefulness"
    config |= {"crossing": crossing | {"pairing": pairing}} | (
        {"lower_is_better": "y"} if lower else {}
    )
    run_steps(config, without=None if lower else "report")
    fit, K = (
        gpred.load_fit("results/fits/main/y/fit.gpred"),
        gpred.read_kernel("results/kernels/A/kernel.gpred"),
    )
    sex = pd.read_csv("parents.csv", index_col="id")["sex"]
    values, caps = fit.gebv().set_index("id")["gebv"][sex.index], {"G03": 0.05, "G05": 0}
    shares = gpred.optimum_contributions(
        values, K, 0.08, sex, caps, minimum={"G01": 0.05}, lower_is_better=lower
    )
    found = table("results/crossing/y/contributions.tsv").set_index("id")
    np.testing.assert_allclose(found["contribution"][sex.index], shares["contribution"], atol=1e-7)
    useful = fit.usefulness(gpred.read_map("map.csv"), lower_is_better=lower)
    wanted = gpred.mating_plan(
        shares, K, 10, usefulness=useful if lower else None, forbidden=[("G01", "G02")]
    )
    plan = table("results/crossing/y/mating_plan.tsv")
    pd.testing.assert_frame_equal(plan[list(wanted)], wanted, check_dtype=False)
    assert plan["usefulness"].notna().all() and found["matings"]["G01"] >= 1
    assert len(table("results/crossing/y/usefulness.tsv")) == 49 * 48 / 2
    summary = json.loads(Path("results/crossing/y/summary.json").read_text())
    assert summary["plan"]["coancestry"] == pytest.approx(wanted.attrs["coancestry"])
    curve = table("results/crossing/y/frontier.tsv")
    assert (curve["gain"] * (-1 if lower else 1)).is_monotonic_increasing
    if lower:
        page = Path("results/report.html").read_text()
        assert "Gain against coancestry" in page and "The crosses to make" in page


def test_joint_traits_are_planned_on_their_index(config):
    model = config["models"]["main"] | {
        "joint": True,
        "traits": ["y", "z"],
        "index": {"y": 1, "z": -2},
    }
    run_steps(config | {"models": {"main": model}, "crossing": {"inbreeding_rate": 0.05}}, "report")
    found = table("results/crossing/y+z/contributions.tsv").set_index("id")["value"]
    index = table("results/fits/main/y+z/index.tsv").set_index("id")["index"]
    np.testing.assert_allclose(found[index.index], index, atol=1e-8)


def test_single_step_plans_for_parents_without_genotypes_too(config):
    rows = "".join(f"G{i:02},{'S' if i < 20 else 0},0\n" for i in range(1, 61))
    Path("pedigree.csv").write_text(f"id,sire,dam\nS,0,0\n{rows}")
    config["kernels"]["A"]["pedigree"] = "pedigree.csv"
    config["crossing"] = {"inbreeding_rate": 0.05, "progeny": "dh", "include": "S"}
    assert "Problem" not in "\n".join(Inspection(Plan(prepare(config))))
    run_steps(config, "report")
    plan = table("results/crossing/y/mating_plan.tsv")
    assert plan["mean"].notna().all() and plan["sd"].isna().equals(plan["parent2"] == "S")
    assert plan["sd"].isna().any()


def test_check_describes_the_plan_and_finds_its_problems(config, crossing):
    def checked(**keys):
        return "\n".join(Inspection(Plan(prepare(config | {"crossing": crossing | keys}))))

    text = checked()
    assert "50 candidates, 25 of the sex 'F'" in text and "10 chromosomes" in text
    assert "Problem" not in text
    assert "The least that can be reached" in checked(coancestry=-0.1)
    assert "Problem: exclude names" in checked(exclude="nobody")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"inbreeding_rate": 0.01}, "one limit"),
        ({"model": "mane"}, "Did you mean 'main'"),
        ({"map": "none.csv"}, "no file"),
        ({"progeny": "outbred"}, "haplotypes"),
    ],
    ids=["limits", "model", "file", "phases"],
)
def test_a_plan_that_cannot_run_is_refused_at_once(config, keys, words):
    with pytest.raises(gpred.GpredError, match=words):
        prepare(config | {"crossing": {"coancestry": 0.1} | keys})
