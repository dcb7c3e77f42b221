"""What init takes each column for, from the headings and from the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.trials.design import find_checks, find_design
from gpred.trials.roles import Design
from gpred.trials.vocabulary import hint
from tests import layouts

# With no headings these look the same as other designs, and init can only say that it guessed.
AMBIGUOUS = [layouts.augmented, layouts.latin_square, layouts.split_plot, layouts.factorial]
AMBIGUOUS += [layouts.herds]


def made(layout):
    return layout(np.random.default_rng(0))


def parts(design, names=None):
    return {
        part: sorted((names or {}).get(name, name) for name in own)
        for part, own in vars(design).items()
    }


def roughened(table):
    """Labels become numbers, some plots are lost, and the rest are shuffled and given scores."""
    rng = np.random.default_rng(1)
    codes = {name: pd.factorize(own, sort=True)[0] + 1 for name, own in table.items()}
    table = table.assign(**{name: codes[name] for name in table.select_dtypes(exclude="number")})
    table["q1"] = rng.integers(1, 10, len(table))
    table["q2"] = rng.normal(80, 6, len(table)).round()
    return table.sample(frac=0.95, random_state=1).reset_index(drop=True)


def name_of(layout):
    return layout.__name__


@pytest.mark.parametrize("layout", layouts.LAYOUTS, ids=name_of)
def test_a_layout_with_plain_headings_is_found_with_no_doubt(layout):
    table, design = made(layout)
    casting = find_design(table, Design())
    assert parts(casting.design) == parts(replace(design, traits=["yield"]))
    assert not casting.doubts and set(casting.roles) == set(table)
    rough = find_design(roughened(table), Design())
    assert parts(rough.design) == parts(replace(design, traits=["yield", "q1", "q2"]))


@pytest.mark.parametrize("rough", [False, True], ids=["tidy", "rough"])
@pytest.mark.parametrize("layout", layouts.LAYOUTS, ids=name_of)
def test_under_meaningless_headings_the_data_decide_and_the_guess_is_owned(layout, rough):
    table, design = made(layout)
    table = roughened(table) if rough else table
    names = {f"v{at}": name for at, name in enumerate(table)}
    casting = find_design(table.set_axis(list(names), axis=1), Design())
    assert any("--id" in doubt for doubt in casting.doubts)
    if layout not in AMBIGUOUS:
        traits = ["yield", *["q1", "q2"] * rough]
        assert parts(casting.design, names) == parts(replace(design, traits=traits))


@pytest.mark.parametrize(
    "headings",
    [
        "Repetición|Variedad|Bloque|Rendimiento (t/ha)|Localidad",
        "Wdh|Sorte|Block|Ertrag|Ort",
        "Повторность|Сорт|Блок|Урожай|Место",
        "重复|品种|区组|产量|地点",
        "replicate|germplasmName|blockNumber|Grain yield CO_321:0001218|studyName",
        "REPNO|GENOTYPE|SUB_BLOCK|GY|LOC_NO",
    ],
    ids=["spanish", "german", "russian", "chinese", "breedbase", "capitals"],
)
def test_headings_in_other_languages_and_styles(headings):
    rep, gen, block, trait, site = names = headings.split("|")
    casting = find_design(made(layouts.alpha_at_sites)[0].set_axis(names, axis=1), Design())
    assert casting.design == Design([gen], [trait], [site], [rep], [block]) and not casting.doubts


@pytest.mark.parametrize(
    ("heading", "kind"),
    [
        ("plot_weight", "trait"),
        ("studyYear", "year"),
        ("plotid", "plot"),
        ("Plant height", "trait"),
    ],
)
def test_a_heading_of_several_words(heading, kind):
    assert hint(heading).kind == kind


def test_what_describes_an_entry_or_a_site_is_neither_a_trait_nor_a_term():
    table, design = made(layouts.alpha_at_sites)
    number = table["gen"].str[1:].astype(int)
    table = table.assign(
        group=np.where(number < 20, "early", "late"),
        maturity=number % 3 + 0.5,
        accession_id=5000 + 13 * number,
        rain=table["site"].map({"Ames": 400.2, "Boone": 380.5, "Colo": 512.0, "Dike": 610.7}),
    )
    assert find_design(table, Design()).design == replace(design, traits=["yield"])


def test_names_are_preferred_to_entry_numbers_that_start_again_in_each_trial():
    table = made(layouts.sparse_testing)[0].rename(columns={"gen": "name"})
    table["entry"] = table.groupby("site")["name"].rank(method="dense").astype(int)
    assert find_design(table, Design()).design.entry == ["name"]


@pytest.mark.parametrize("within", ["tree", "plant"])
def test_the_number_of_a_plant_in_its_plot_is_not_the_entry(within):
    table = made(layouts.complete_blocks)[0].rename(columns={"gen": "family"})
    table = pd.concat([table.assign(**{within: at}) for at in (1, 2, 3)], ignore_index=True)
    table["yield"] += np.random.default_rng(0).normal(size=len(table))
    assert find_design(table, Design()).design == Design(["family"], ["yield"], replicate=["rep"])


def test_coordinates_are_a_grid_unless_they_are_given_another_role():
    table = made(layouts.row_column)[0]
    table = table.assign(latitude=4.3 * table.pop("row"), longitude=1.2 * table.pop("col"))
    assert find_design(table, Design()).design.grid == ["latitude", "longitude"]
    assert not find_design(table, Design(ignored=["latitude"])).design.grid


def test_a_date_on_which_the_entries_recur_is_not_passed_over():
    table = made(layouts.split_plot)[0].rename(columns={"nitrogen": "date"})
    casting = find_design(table, Design())
    assert casting.design.environment == ["date"] and "--fixed" in casting.doubts[0]


def test_checks_show_by_their_plots_or_by_their_trials():
    table = made(layouts.augmented)[0]
    for own in (table, table.rename(columns={"block": "trial"})):
        assert sorted(find_checks(find_design(own, Design()))) == ["C001", "C002", "C003", "C004"]
    assert not find_checks(find_design(made(layouts.sparse_testing)[0], Design()))


def test_a_word_among_a_traits_numbers_is_pointed_out():
    table = made(layouts.alpha)[0].astype({"yield": object})
    table.loc[3, "yield"] = "hail"
    (doubt,) = find_design(table, Design()).doubts
    assert "'hail'" in doubt and "--read phenotypes.missing=hail" in doubt


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        (Design(entry=["gne"]), "no column 'gne'.*'gen'"),
        (Design(entry=["gen"], blocks=["gen"]), "two roles"),
        (Design(traits=["gen"]), "must hold numbers"),
        (Design(ignored=["yield"]), "--trait"),
    ],
    ids=["misspelt", "twice", "text", "no-trait"],
)
def test_roles_that_cannot_be(stated, words):
    with pytest.raises(gpred.InputError, match=words):
        find_design(made(layouts.alpha)[0], stated)


def test_single_records_need_relationships():
    table = made(layouts.means_at_sites)[0].pivot(index="gen", columns="site", values="yield")
    with pytest.raises(gpred.InputError, match=r"one record.*--genotypes.*a row of its own"):
        find_design(table.reset_index(), Design())
