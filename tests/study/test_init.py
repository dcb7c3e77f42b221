"""The configs that init writes, and that they run."""

import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import gpred
from gpred.cli.commands import app
from gpred.cli.reading import input_options
from gpred.study.config import prepare
from gpred.trials import genetic_terms
from tests import layouts
from tests.pipeline import run_steps, table


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Runs the command on a table, and gives the config; ``init.printed`` has its account."""
    monkeypatch.chdir(tmp_path)

    def run(records, *flags, genotypes=None):
        if callable(records):
            records = records(np.random.default_rng(0))[0]
        gpred.write_table(records, "plots.csv")
        if genotypes is not None:
            gpred.write_genotypes(genotypes, "markers.csv")
            flags += ("--genotypes", "markers.csv")
        arguments = ["init", "--force", "--phenotypes", "plots.csv", *flags]
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        run.printed, run.text = " ".join(done.output.split()), (tmp_path / "study.yaml").read_text()
        prepare(config := yaml.safe_load(run.text))
        return config

    return run


def terms(config):
    """Each random term of the main model, as its factors joined by colons."""
    random = config["models"]["main"]["random"].values()
    return [":".join(np.atleast_1d(term.get("factor", "spline"))) for term in random]


@pytest.mark.parametrize(
    ("layout", "fixed", "random"),
    [
        ("complete_blocks", "C(rep)", "gen"),
        ("alpha", "C(rep)", "gen rep:block"),
        ("augmented", "1", "gen block"),
        ("row_column", "C(rep)", "gen row col spline"),
        ("split_plot", "C(nitrogen) + C(rep)", "gen gen:nitrogen rep:nitrogen rep:gen"),
        ("alpha_at_sites", "C(site)", "gen gen:site site:rep site:rep:block"),
        ("partly_replicated", "C(site)", "gen gen:site site:row site:col spline"),
        ("means_at_sites", "C(site)", "gen"),
        ("sites_and_years", "C(site):C(year)", "gen gen:site gen:year gen:site:year site:year:rep"),
        ("factorial", "C(site)", "female male female:male female:male:site site:rep"),
        ("herds", "C(herd) + C(parity) + I(age)", "cow"),
    ],
    ids=lambda value: value if hasattr(layouts, value) else "",
)
def test_the_model_of_each_layout(init, layout, fixed, random):
    config = init(getattr(layouts, layout))
    assert (config["models"]["main"]["fixed"], terms(config)) == (fixed, random.split())
    assert "Please check" not in init.printed


@pytest.mark.slow
def test_a_genotyped_series_ranks_each_line_once_by_both_values(init):
    series = gpred.simulate_series(60, sites=2, checks=2, heritability=0.6, markers=200)
    config = init(series.records, genotypes=series.genotypes)
    model = config["models"]["main"]
    assert " ".join(model["random"]) == "line non_additive gxe gxe_rest rep block row col field"
    assert model["residual"] == {"by": "site"} and "lack 2 of the IDs" in init.printed
    lines = [line.strip() for line in init.text.splitlines()]
    for name in model["random"]:
        at = next(at for at, line in enumerate(lines) if line.startswith(f"{name}:"))
        assert lines[at - 1].startswith("# ")
    del config["cross_validation"]
    run_steps(config, without="report")
    ranked = table("results/fits/main/yield/gebv.tsv").set_index("line")
    assert sorted(ranked.index) == sorted(series.truth.index)
    assert ranked["gebv"].is_monotonic_decreasing
    assert ranked["genetic_value"].corr(series.truth["genetic_value"]) > 0.75


def test_large_trials_get_families_for_their_gxe_and_the_slow_term_in_a_comment(init, monkeypatch):
    series = gpred.simulate_series(60, replicates=1, markers=50)
    family = "F" + (series.records["line"].str[1:].astype(int) // 20).astype(str)
    records = series.records[["site", "line", "yield"]].assign(family=family)
    assert terms(init(records, genotypes=series.genotypes)) == ["line", "line", "line:site"]
    monkeypatch.setattr(genetic_terms, "MOST_WORK", 60**3)
    assert terms(init(records, genotypes=series.genotypes)) == ["line", "line", "family:site"]
    assert "G×E is fitted without the relationships" in init.printed
    prepare(restored := yaml.safe_load(init.text.replace("# gxe_related", "gxe_related")))
    assert terms(restored)[-1] == "line:site"


def test_a_perennials_plot_has_a_term_across_its_harvests(init):
    rng = np.random.default_rng(0)
    plots = layouts.complete_blocks(rng)[0].assign(plot=np.arange(80) + 1)
    years = pd.concat([plots.assign(year=year) for year in (2021, 2022, 2023)], ignore_index=True)
    years["yield"] += rng.normal(size=len(years))
    assert "rep:plot" in terms(init(years))
    years["gen"] = years.groupby(["year", "rep"])["gen"].transform(rng.permutation)
    assert "rep:plot" not in terms(init(years))


def test_a_variety_trial_gets_the_adjusted_means_of_the_reference(init, reference):
    john = reference / "further/john"
    run_steps(init(gpred.read_table(john / "phenotypes.csv"), "--trait", "yield"), "report")
    means, wanted = table("results/fits/means/yield/means.tsv"), john / "expected_means_yield.csv"
    np.testing.assert_allclose(means["estimate"], pd.read_csv(wanted).iloc[:, 1], atol=1e-4)


def test_means_are_estimable_though_a_site_is_missing_in_a_year(init):
    plots = layouts.sites_and_years(np.random.default_rng(0))[0]
    config = init(plots.query("site < 'C' and year < 2023 and (site > 'B' or year > 2021)"))
    assert config["models"]["main"]["fixed"] == "0 + C(site):C(year)"
    run_steps(config, without="report")
    assert table("results/fits/means/yield/means.tsv")["estimate"].between(40, 60).all()


def test_no_means_where_the_records_cannot_give_them(init):
    assert list(init(layouts.augmented)["models"]) == ["main"]
    apart = layouts.alpha_at_sites(np.random.default_rng(0))[0]
    assert list(init(apart.assign(gen=apart["gen"] + apart["site"]))["models"]) == ["main"]


def test_flags_overrule_the_guesses(init):
    plots = layouts.split_plot(np.random.default_rng(0))[0].set_axis(list("ABCD"), axis=1)
    assert init(plots)["models"]["main"]["environment"] == "C"
    assert "Please check" in init.printed
    config = init(plots, "--id", "B", "--replicate", "A", "--fixed", "C")
    assert terms(config) == ["B", "B:C", "A:C", "A:B"] and "Please check" not in init.printed
    config = init(layouts.row_column, "--ignore", "col", "--block", "row")
    assert terms(config) == ["gen", "rep:row"] and "col not used, as asked" in init.printed


def test_a_long_table_is_widened_and_runs(init):
    plots = layouts.alpha(np.random.default_rng(0))[0]
    plots["height"] = np.random.default_rng(1).normal(90, 5, len(plots))
    long = plots.melt(["rep", "gen", "block"], var_name="Merkmal", value_name="Wert")
    config = init(long)
    assert config["traits"] == ["yield", "height"]
    run_steps(config, without="report")
    wanted = gpred.fit("yield ~ C(rep) + (1|gen) + (1|rep:block)", plots).gebv()["gebv"]
    np.testing.assert_allclose(table("results/fits/main/yield/gebv.tsv")["gebv"], wanted, atol=1e-5)
    long["Merkmal"] = long["Merkmal"].map({"yield": "m1", "height": "m2"})
    init(long)
    assert f"--read '{(flag := 'phenotypes.widen={trait: Merkmal, value: Wert}')}'" in init.printed
    assert init(long, "--read", flag)["traits"] == ["m1", "m2"]


def test_traits_that_were_recorded_in_different_trials_get_their_own_models(init):
    plots = layouts.alpha_at_sites(np.random.default_rng(0))[0]
    models = init(plots.assign(oil=plots["yield"].where(plots["site"] == "Ames") / 3))["models"]
    assert models["main"]["traits"] == ["yield"] and "gxe" in models["main"]["random"]
    assert models["main_2"]["traits"] == ["oil"] and "gxe" not in models["main_2"]["random"]


def test_reading_options():
    given = ["genotypes.missing=-1", "genotypes.missing=?", "phenotypes.separator=;"]
    assert input_options([*given, "phenotypes.sheet=007"]) == {
        "genotypes": {"missing": [-1, "?"]},
        "phenotypes": {"separator": ";", "sheet": "007"},
    }
    for wrong, words in [("missing=1", "INPUT.OPTION"), ("genotypes.mising=1", "'missing'")]:
        with pytest.raises(gpred.InputError, match=words):
            input_options([wrong])


def test_an_id_that_is_nearly_a_genotyped_one_is_pointed_out(init):
    series = gpred.simulate_series(30, sites=1, markers=50)
    init(series.records.replace({"L07": "l07"}), genotypes=series.genotypes)
    assert "Please check: In 'line', 'l07' may be 'L07'." in init.printed


def test_one_small_trial_leaves_the_others_their_error_terms(init):
    plots = gpred.simulate_series(30, markers=50).records
    config = init(plots.query("site != 'S3' or rep == 1"))
    assert {"field"} < set(config["models"]["main"]["random"])
    assert "residual" not in init(plots.query("site != 'S3' or index % 10 == 0"))["models"]["main"]


def test_testers_with_no_genotype_are_fitted_beside_the_genotyped_lines(init):
    plots = layouts.factorial(np.random.default_rng(0))[0]
    plots["female"] = "D" + plots["female"].str[2:]
    genotypes = gpred.simulate_genotypes(12, 50, prefix="D")
    config = init(plots, genotypes=genotypes)
    assert config["models"]["main"]["fixed"] == "C(site) + C(male)"
    assert "female:male" in terms(config)
    checks = plots.assign(male=plots["male"].mask(plots["female"] == "D01"))
    random = init(checks, genotypes=genotypes)["models"]["main"]["random"]
    assert random["male"] == {"factor": "male", "unknown": "keep"}
