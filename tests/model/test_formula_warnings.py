"""Fixed effects that look mistaken draw a warning, and sound ones do not."""

from string import ascii_letters

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.model.columns import as_factor
from gpred.model.formula import FixedEffects
from gpred.model.spellings import spelling_notes


def notes(right, **columns):
    return FixedEffects(
        right, pd.DataFrame({k: np.resize(v, 120) for k, v in columns.items()})
    ).notes


def spellings(labels):
    return spelling_notes("site", as_factor(pd.Series(labels, dtype=object)))


def random_ids(count, length):
    letters = np.random.default_rng(0).choice(list(ascii_letters + "0123456789"), (count, length))
    return ["ID_" + "".join(row) for row in letters]


ALIKE = {
    "case": ("North", "NORTH"),
    "space": ("North Farm", "North  Farm"),
    "no space": ("North Farm", "NorthFarm"),
    "hard space": ("North Farm", "North\u00a0Farm"),
    "punctuation": ("St. Paul", "St_Paul"),
    "full stop": ("North", "North."),
    "dash": ("2019-20", "2019\u201320"),
    "accent": ("Zürich", "Zurich"),
    "width": ("A1", "\uff21\uff11"),
    "unseen": ("North", "North\u200b"),
    "decimal": ("1", "1.0"),
    "more decimals": ("2.5", "2.50"),
    "rounding": ("0.3", str(0.1 + 0.2)),
    "zero": ("1", "01"),
    "inner zero": ("R1", "R01"),
    "letter": ("M", "m"),
}


@pytest.mark.parametrize(("usual", "odd"), ALIKE.values(), ids=ALIKE)
def test_two_spellings_are_named(usual, odd):
    (note,) = spellings([usual] * 9 + [odd] + ["F"] * 9)
    assert f"{usual!r} (9 rows)" in note and f"{odd!r} (1 row)" in note


MISTAKEN = {
    "two files": list("MFmf") * 5,
    "numbered": [f"{letter}{at}" for letter in "gG" for at in range(100)],
    "one block": list("ABCD") * 10 + ["b"],
    "one call": ["AA", "AG", "GG"] * 10 + ["aa"],
    "among IDs": [*random_ids(500, 3), "ID_x1", "ID_x 1"],
}
DISTINCT = {
    "genotypes": ["AA"] * 50 + ["Aa"] * 9 + ["aa"],
    "homozygotes": ["BB", "bb"],
    "with unknown": ["AA", "Aa", "aa", "unknown"],
    "two loci": ["AABB", "AaBb", "aabb", "AAbb"],
    "named alleles": ["Rht1/Rht1", "Rht1/rht1", "rht1/rht1"],
    "alleles": ["R", "r"] * 5,
    "blocks": list(ascii_letters),
    "some blocks": list(ascii_letters[26:] + "abc"),
    "digits": ["1-11", "11-1", "111", "1.5", "15", "1.05", "10", "100", "1", "-1", "0"],
    "plots": [f"1.{at}" for at in range(1, 25)],
    "signs": ["+", "-", "+/-", "-/-", "--", "N+", "N-", "N", "N'", "<5", ">5", "5"],
    "IDs": random_ids(20_000, 4),
    "short IDs": random_ids(300, 2),
}


@pytest.mark.parametrize("labels", MISTAKEN.values(), ids=MISTAKEN)
def test_a_slip_among_labels_where_case_might_matter_is_named(labels):
    assert len(spellings(labels)) == 1


@pytest.mark.parametrize("labels", DISTINCT.values(), ids=DISTINCT)
def test_levels_that_are_meant_to_differ_pass(labels):
    assert spellings(labels) == []


def test_a_fit_warns_of_spellings_unless_the_formula_mends_them():
    data = {"y": [1, 3, 2, 6, 5, 9], "site": ["NORTH", "North", "North", *["South"] * 3]}
    with pytest.warns(gpred.GpredWarning, match="'NORTH'.*'North'"):
        gpred.fit("y ~ C(site)", data)
    fit = gpred.fit("y ~ C(site.str.upper())", data)
    assert not fit.warnings and fit.fixed["estimate"].tolist() == pytest.approx([2, 14 / 3])


SLOPES = {
    "Days": range(10),
    "time_point": range(10),
    "N": [0, 50, 100, 150],
    "dose": [1, 2, 3, 4],
    "age": [2, 3, 4, 5],
    "rs123": [0, 1, 2],
    "parity": [1, 2, 3, 4, 5],
    "LitterSize": range(1, 13),
    "site": [0, 1],
    "sex": [1, 2],
    "prepartum_weight": range(500, 520),
    "velocity": [1, 2, 3],
    "age_years": [1, 2, 3],
    "herd_size": [40, 80, 200],
    "days_in_trial": [10, 20, 30],
    "site_ph": [5, 6, 7],
    "locules": [2, 3, 4],
    "piglets": [1, 2, 2, 3, 3, 3, 4],
}
CODES = {
    **dict.fromkeys(
        ["year", "birth_year", "YearOfBirth", "birthyear", "harvest"], range(2015, 2020)
    ),
    **dict.fromkeys(["Rep", "rep_no", "block", "subblock", "site", "Standort"], range(1, 5)),
    **dict.fromkeys(["herd", "HerdID", "trial_code", "loc2", "age_group"], (101, 205, 317)),
    "env": range(4),
}


@pytest.mark.parametrize("name", SLOPES)
def test_a_quantity_is_a_slope_without_remark(name):
    assert notes(name, **{name: SLOPES[name]}) == []


@pytest.mark.parametrize("name", CODES)
def test_codes_taken_as_a_slope_are_questioned(name):
    (note,) = notes(name, **{name: CODES[name]})
    assert f"C({name}) makes it a factor" in note


def test_a_curve_in_years_is_meant():
    assert notes("year + I(year**2)", year=range(2010, 2020)) == []


@pytest.mark.parametrize("right", ["C(v, contr.sum)", "C(v.str[:1])", "block"])
@pytest.mark.parametrize("check", [[], ["check"]], ids=["numbers", "and a word"])
def test_numbered_labels_that_are_plainly_a_factor_pass(right, check):
    labels = [*map(str, range(30)), *check]
    assert notes(right, v=labels, block=labels) == []


def test_nesting_one_slope_in_another_is_explained():
    (note,) = notes("fat/protein", fat=[3.5, 4.1], protein=[3.1, 3.3, 3.2])
    assert "I(fat / protein)" in note
    assert notes("site/fat", fat=[3.5, 4.1], site=list("abc")) == []


@pytest.mark.parametrize("sort", [True, False])
@pytest.mark.parametrize("dtype", ["str", "string[python]", "string[pyarrow]"])
@pytest.mark.parametrize("labels", [["b", " a", None, "a", "NA", "é"], ["10", "9", "007"], [None]])
def test_text_gives_the_same_levels_however_pandas_holds_it(labels, dtype, sort):
    ours, plain = (as_factor(pd.Series(labels, dtype=each), sort) for each in (dtype, object))
    assert ours.levels.equals(plain.levels) and ours.levels.dtype == object
    assert ours.codes.tolist() == plain.codes.tolist()
