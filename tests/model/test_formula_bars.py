"""Random terms written in a formula, as lme4 writes them."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random
from gpred.model.formula import formula_columns
from gpred.model.formula_random import without_bars
from gpred.model.harmless import check_harmless
from tests import plain

DATA, K = plain.trial(5, lines=20, records=200)
DATA = DATA.assign(year=DATA["env"].str[1].astype(int), **{"a|b (c)": DATA["block"]})
LINE, BLOCK = Random("id"), Random("block")
SAME = {
    "(1|id)": ("1", {"id": LINE}),
    "(1 | id) + x + (1|block) - 1": ("x - 1", {"id": LINE, "block": BLOCK}),
    "(1|block/env)": ("1", {"block": BLOCK, "block:env": Random(["block", "env"])}),
    "env * x + (1|id:factor(year))": ("env * x", {"id:year": Random(["id", "year"])}),
    "(x|id)": ("1", {"id": Random("id", slopes="x")}),
    "(1 + x + w||id)": ("1", {"id": Random("id", slopes=["x", "w"], covariance="diagonal")}),
    "(1|id) + (x-1|id)": ("1", {"id": LINE, "id.1": Random("id", slopes="x", intercept=False)}),
    "(0+env|id)": ("1", {"id": Random("id", by="env")}),
    "(env|id)": ("1", {"id": Random("id", by="env")}),
    "(0 + C(year)||id)": ("1", {"id": Random("id", by="year", covariance="diagonal")}),
    "I((x > 1) | (w > 1)) + (1|a|b (c))": ("I((x > 1) | (w > 1))", {"a|b (c)": Random("a|b (c)")}),
    "C(env, Treatment('E2')) + (1|id)": ("C(env, Treatment('E2'))", {"id": LINE}),
}


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.varcomp, other.varcomp)
    pd.testing.assert_frame_equal(one.fixed, other.fixed)


@pytest.mark.parametrize("right", SAME, ids=range(len(SAME)))
def test_a_formula_states_the_same_model_as_its_terms(right):
    fixed, random = SAME[right]
    assert_same(gpred.fit(f"y ~ {right}", DATA), gpred.fit(f"y ~ {fixed}", DATA, random))
    found, terms = without_bars(f"y ~ {right}", DATA, {})
    assert (found, list(terms)) == ([f"y ~ {fixed}"], list(random))
    check_harmless(f"y ~ {right}", list(DATA))


def test_a_kernel_goes_to_the_terms_on_its_factor_but_not_to_a_repeat_or_an_interaction():
    right = "(1|id) + (0+x|id) + (1|id) + (1|id:env) + (1|id:block)"
    terms = without_bars(f"y ~ {right}", DATA, {}, {"id": K, "id:block": [K, None]})[1]
    assert [term.kernels[0] is K for term in terms.values()] == [True, True, False, False, True]
    assert list(terms) == ["id", "id.1", "id.2", "id:env", "id:block"]


def test_each_trait_has_the_terms_of_its_own_formula():
    found = gpred.fit(["y ~ x + (1|id) + (1|block)", "z ~ (1 | id)"], DATA, kernels={"id": K})
    random = {"id": Random("id", K), "block": Random("block", traits="y")}
    assert_same(found, gpred.fit(["y ~ x", "z ~ 1"], DATA, random))
    both = gpred.fit("y + z ~ (1|id)", DATA, {"block": BLOCK})
    assert_same(both, gpred.fit("y + z ~ 1", DATA, {"id": LINE, "block": BLOCK}))


def test_cross_validation_takes_them_too():
    scheme, random = {"folds": 3}, {"id": Random("id", K), "block": BLOCK}
    found = gpred.cross_validate("y ~ (1|id) + (1|block)", DATA, scheme=scheme, kernels={"id": K})
    wanted = gpred.cross_validate("y ~ 1", DATA, random, scheme)
    pd.testing.assert_frame_equal(found.predictions, wanted.predictions)


def test_a_config_sees_their_columns_and_still_runs_no_code():
    assert formula_columns("log(w) + (x|block/id)", list(DATA)) == ["w", "x", "block", "id"]
    for text in ("(print(x)|id)", "(1|id) + print(x)", "(1|id) + (print(x) + 1|2)"):
        with pytest.raises(gpred.ModelError):
            check_harmless(text, list(DATA))


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("1|id", {}, "brackets of its own"),
        ("x - (1|id)", {}, "brackets of its own"),
        ("(log(w)|id)", {}, "compute anything else as a column"),
        ("(1|id + env)", {}, "After the bar goes a factor"),
        ("(0|id)", {}, "has no effect"),
        ("(env + x|id)", {}, "must be alone"),
        ("(env||id)", {}, "Put 0 +"),
        ("(1|idd)", {}, "Did you mean 'id'"),
        ("(1|id)", {"kernels": {"ID": K}}, "Did you mean 'id'"),
        ("1", {"kernels": {"id": K}}, r"Add \(1\|id\)"),
        ("(1|id)", {"kernels": np.eye(2)}, "must map"),
        ("(1|id)", {"random": {"id": LINE}}, "both in the formula and in random"),
    ],
    ids=range(12),
)
def test_a_mistake_is_refused_with_its_remedy(right, options, message):
    with pytest.raises(gpred.ModelError, match=message):
        gpred.fit(f"y ~ {right}", DATA, **options)
