"""The report in a real browser."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from tests.pipeline import run_steps, small_study

HOSTILE = [
    "<img src=//127.0.0.1:9/x onerror=document.title='owned'>",
    "</script><b>&amp;",
    "=1+1",
    "$x^$",
    "007",
]
TRAIT = "<i>$yield$</i>"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        config = small_study(folder)
        names = dict(zip([f"G0{at}" for at in range(1, 6)], HOSTILE, strict=True))
        gpred.write_genotypes(
            gpred.read_genotypes("markers.csv").to_frame().rename(index=names), "markers.csv"
        )
        gpred.write_table(
            gpred.read_table("records.csv").replace(names).rename(columns={"y": TRAIT}),
            "records.csv",
        )
        run_steps(config | {"traits": [TRAIT], "title": "<u>title</u>"})
    return folder / "results"


@pytest.fixture(scope="module")
def browser(results, program):
    driver, chromium = program("chromedriver"), program("chromium")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync"
    )
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.get_log("performance")
        opened.get((results / "report.html").as_uri())
        yield opened


def column(browser, at):
    return [
        cell.text
        for cell in browser.find_elements("css selector", f".searchable tbody td:nth-child({at})")
    ]


def test_candidates_sort_and_search_and_hostile_ids_stay_text(browser, results):
    wanted = gpred.read_table(next(results.glob("fits/main/*/gebv.tsv")))
    browser.find_element("css selector", "#candidates > summary").click()
    assert column(browser, 2) == wanted["id"][:15].tolist()
    heading = browser.find_elements("css selector", ".searchable th")[2]
    heading.click()
    heading.click()
    assert column(browser, 2) == wanted["id"][::-1][:15].tolist()
    search = browser.find_element("css selector", ".searchable input")
    for name in HOSTILE:
        search.clear()
        search.send_keys(name)
        assert column(browser, 2) == [name]
    assert (
        browser.title == "<u>title</u>"
        and browser.find_element("css selector", ".answer h2").text == TRAIT
    )
    assert not browser.find_elements("css selector", "td:not(.axis, .interval) *, h1 *, h2 *, h3 *")


def test_the_page_asks_for_nothing_and_logs_nothing(browser, results):
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith(("data:", "chrome:"))} == {
        (results / "report.html").as_uri()
    }
    assert browser.get_log("browser") == []
    assert browser.execute_script(
        "return [...document.images].every((image) => image.naturalWidth > 0)"
    )


def test_a_formula_stays_text_for_a_spreadsheet(results):
    assert "\n'=1+1\t" in next(results.glob("fits/main/*/gebv.tsv")).read_text()


@pytest.mark.slow
def test_a_million_candidates_make_a_small_page(tmp_path, monkeypatch):
    from gpred.study.config import prepare
    from gpred.study.jobs import Plan
    from gpred.study.steps.report import report

    monkeypatch.chdir(tmp_path)
    run_steps(config := small_study(tmp_path) | {"traits": ["y"], "cross_validation": {}})
    many = {
        "id": np.arange(10**6),
        "gebv": np.arange(10**6)[::-1],
        "pev": 1,
        "reliability": 0.5,
        "records": 0,
    }
    pd.DataFrame(many).to_csv("results/fits/main/y/gebv.tsv", sep="\t", index=False)
    report(Plan(prepare(config)).of("report")[0].spec)
    page = Path("results/report.html").read_text()
    assert len(page) < 2e6 and "of 1,000,000" in page


def test_a_singular_genetic_matrix_is_explained(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = small_study(tmp_path) | {"traits": ["y", "z", "w"], "cross_validation": {}}
    config["models"]["main"]["joint"] = True  # The three have one genetic value between them.
    run_steps(config)
    page = " ".join(Path("results/report.html").read_text().split())
    assert "covariances of id are at their limit" in page and "Fitting fewer together" in page
