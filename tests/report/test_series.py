"""The first screen, and the sections on a series of trials, from made-up tables."""

import json
import re
from dataclasses import replace

import pytest

from gpred.report.answer import answer
from gpred.report.attention import attention
from gpred.report.page import render
from gpred.report.results import Result
from tests.report import made_up


def notes(results):
    return " ".join(note.text for note in attention(results, answer(results, "yield")))


@pytest.mark.parametrize("lower", [(), ("yield",)], ids=["higher", "lower"])
def test_the_decision_names_the_best_line_overall(tmp_path, lower):
    made = made_up.tables()
    overall = made["performance"].set_index("level")["overall"]
    results = made_up.results(tmp_path, made, lower_is_better=lower, genetic_terms=["gxe"])
    best = answer(results, "yield").rankings[0].best(1)["name"].item()
    assert best == (overall.idxmin() if lower else overall.idxmax())


@pytest.mark.slow
def test_a_series_has_its_sections_after_the_decision(tmp_path):
    page, brief = render(made_up.results(tmp_path, made_up.tables()))
    sections = re.findall(r'id="(factors|environments|trials|fields|residuals)"', page)
    assert sections == ["factors", "environments", "trials", "fields", "residuals"]
    assert page.index("Needs attention") < page.index('id="candidates"')
    assert len(brief.splitlines()) < 30


def test_attention_names_outliers_and_weak_trials_but_not_an_unscored_one(tmp_path):
    unscored = ["No record is left for 'E2' of 'env', so its fixed effect is dropped."]
    said = notes(made_up.results(tmp_path, made_up.tables(), warnings=unscored))
    assert "data row 7" in said and "'Site0:2011'" in said and "E2" not in said


@pytest.mark.parametrize(("accuracy", "doubted"), [(0.5, True), (0.9, False)], ids=["low", "high"])
def test_a_reliability_that_the_folds_do_not_bear_out_is_doubted(tmp_path, accuracy, doubted):
    made = made_up.tables()
    made["gebv"]["reliability"] = 0.9
    row = {"estimate": accuracy, "lower": accuracy - 0.05, "upper": accuracy + 0.05}
    metrics = [row | {"metric": name, "not_converged": 0} for name in ("r", "accuracy")]
    summary = {"scheme": {"folds": 5}, "metrics": metrics, "warnings": []}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    folds = Result("main", tmp_path, ("yield",), "five")
    results = replace(made_up.results(tmp_path, made), validations=[folds])
    assert ("too hopeful" in notes(results)) == doubted
