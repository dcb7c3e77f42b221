"""Contributions against the conditions of an optimum and a peer; plans against enumeration."""

import json
import re
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import gpred
from gpred import mating_plan, optimum_contributions

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")


def candidates(n, rank, seed=0):
    """A kernel that may be singular, and has two clones."""
    rng, ids = np.random.default_rng(seed), [f"c{i:03}" for i in range(n)]
    root = rng.normal(size=(n, rank)) + 0.3
    root[1] = root[0]
    values = pd.Series(root @ rng.normal(size=rank) / rank**0.5 + rng.normal(size=n), ids)
    return values, pd.DataFrame(root @ root.T / rank, ids, ids), pd.Series([*"FM"] * (n // 2), ids)


@pytest.mark.parametrize("case", ["one_pool", "two_sexes", "two_sexes_capped"])
def test_wheat(reference, case):
    folder = reference / "further/ocs_wheat"
    wanted = json.loads((folder.parent / "expected.json").read_text())["ocs_wheat"][case]
    given = pd.read_csv(folder / "candidates.csv", index_col="id")
    sex, K = None if case == "one_pool" else given["sex"], gpred.read_kernel(folder / "kernel.csv")
    found = optimum_contributions(given["ebv"], K, 0.2, sex, wanted["cap"])
    theirs = pd.read_csv(folder / "expected_contributions.csv")[case]
    np.testing.assert_allclose(found["contribution"], theirs, atol=1e-6)
    assert found.attrs["gain"] == pytest.approx(wanted["gain"], abs=1e-6)
    assert found.attrs["parents"] == wanted["selected"]


@pytest.mark.parametrize("seed", range(8))
def test_no_feasible_direction_gains(seed):
    """The limit's tangent plane bounds the gain from above, so meeting that proves an optimum."""
    values, K, sex = candidates(300, [8, 400][seed % 2], seed)
    cap, sexed = [1.0, 0.03][seed // 4], seed // 2 % 2
    best, worst = values.idxmax(), values.idxmin()
    options = {"inbreeding_rate": 0.005, "minimum": {worst: 0.02}, "exclude": [best]}
    found = optimum_contributions(values, K, None, sex if sexed else None, cap, **options)
    c, now = found["contribution"], K.to_numpy().mean() / 2
    limit = now + 0.005 * (1 - now)
    assert c[best] == 0 and c[worst] >= 0.02 and c.between(0, cap).all()
    assert c @ K @ c / 2 <= limit + 1e-9
    A = np.array([sex == "F", sex == "M"]) * 2.0 if sexed else np.ones((1, len(c)))
    np.testing.assert_allclose(A @ c, 1, atol=1e-12)
    bounds = [(0.02 * (i == worst), cap * (i != best)) for i in c.index]
    bound = linprog(-values, [K @ c], [limit + c @ K @ c / 2], A, np.ones(len(A)), bounds)
    assert c @ values == pytest.approx(-bound.fun, abs=1e-6)
    mirrored = optimum_contributions(
        5 - 1e4 * values[::-1],
        K,
        None,
        sex if sexed else None,
        cap,
        lower_is_better=True,
        **options,
    )
    np.testing.assert_allclose(mirrored["contribution"][c.index], c, atol=1e-6)


def test_a_limit_that_cannot_be_met_is_refused_with_the_least_that_can():
    values, K, _ = candidates(40, 60)
    with pytest.raises(gpred.ModelError, match="least that can") as refusal:
        optimum_contributions(values, K, 0.001)
    least = float(re.search(r"reached is ([\d.]+),", str(refusal.value))[1])
    c = optimum_contributions(values, K, least)["contribution"]
    assert c @ K @ c / 2 == pytest.approx(least, abs=1e-9)
    assert (K @ c).min() == pytest.approx(2 * least, rel=0.02)  # So no one would lower it.
    with pytest.raises(gpred.ModelError):
        optimum_contributions(values, K, least - 2e-6)


def test_loose_limits_ties_and_bounds_that_leave_no_choice():
    K, values = gpred.as_kernel(np.eye(4), [*"abcd"]), pd.Series([1.0, 1, 0, -1], [*"abcd"])

    def found(values, *more, **options):
        return optimum_contributions(values, K, *more, **options)["contribution"].tolist()

    assert found(values, 9, cap=0.4) == pytest.approx([0.4, 0.4, 0.2, 0])
    assert found(values, 0.3) == pytest.approx([0.5, 0.5, 0, 0])
    assert found(values * 0, 0.2) == found(values, 0.2, cap=0.25) == pytest.approx([0.25] * 4)
    assert found(values, 0.22, dict(zip("abcd", "FFFM", strict=True)))[3] == 0.5


def test_a_pedigree_serves_as_its_matrix_does():
    P = gpred.pedigree_kernel(gpred.simulate_pedigree(240, 3, 8, seed=3).pedigree)
    values = pd.Series(np.random.default_rng(0).normal(size=80), P.ids[-80:])
    one, other = (optimum_contributions(values, K, inbreeding_rate=0.02) for K in (P, P.to_frame()))
    np.testing.assert_allclose(one, other, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cap": 0.01}, "caps add up"),
        ({"minimum": 0.5}, "minimums add up"),
        ({"exclude": ["C001"]}, "Did you mean 'c001'"),
        ({"exclude": "c001", "minimum": {"c001": 0.1}}, "excluded"),
        ({"sex": {"c000": "F"}}, "No sex"),
        ({"inbreeding_rate": 0.01}, "one limit"),
        ({"values": {"c000": 1, "c001": np.nan}}, "missing"),
        ({"values": {"x": 1}}, "kernel lacks"),
    ],
    ids=["caps", "minimums", "unknown", "both", "sex", "limits", "nan", "kernel"],
)
def test_bad_input_is_refused(options, words):
    values, K, _ = candidates(6, 9)
    with pytest.raises(gpred.GpredError, match=words):
        optimum_contributions(**{"values": values, "kernel": K, "coancestry": 0.4} | options)


@pytest.mark.parametrize("aim", ["inbreeding", "higher", "lower"])
@pytest.mark.parametrize("sexed", [False, True], ids=["one pool", "two sexes"])
@pytest.mark.parametrize("most", [None, 1], ids=["repeats", "all differ"])
def test_the_plan_is_the_best_of_all(aim, sexed, most):
    _, K, sex = candidates(6, 9, 3)
    uses = pd.Series([2, 2, 1, 1, 1, 1], K.index)
    table = pd.DataFrame(combinations(K.index, 2), columns=["parent1", "parent2"]).assign(mean=0)
    table["usefulness"] = np.random.default_rng(1).random(15) * (-1 if aim == "lower" else 1)
    cost = {
        (a, b): K.loc[a, b] / 2 if aim == "inbreeding" else -abs(value)
        for a, b, _, value in table.to_numpy()
        if (a, b) != ("c000", "c003") and not (sexed and sex[a] == sex[b])
    }
    plans = (combinations if most else combinations_with_replacement)(cost, 4)
    parents = list(uses.index.repeat(uses))
    least = min(sum(map(cost.get, plan)) for plan in plans if sorted(sum(plan, ())) == parents)
    options = {"sex": sex if sexed else None, "forbidden": [("c003", "c000")], "max_matings": most}
    plan = mating_plan(uses / 8, K, 4, usefulness=None if aim == "inbreeding" else table, **options)
    made = [tuple(sorted(row[:2])) for row in plan.to_numpy() for _ in range(row[2])]
    assert sorted(sum(made, ())) == parents and sum(map(cost.get, made)) == pytest.approx(least)


def test_whole_matings_follow_the_contributions_in_any_order():
    values, K, sex = candidates(60, 30)
    found = optimum_contributions(values, K, sex=sex, inbreeding_rate=0.03)
    plan = mating_plan(found, K, 23)
    uses = plan.melt("matings", ["parent1", "parent2"]).groupby("value")["matings"].sum()
    assert uses.sub(46 * found["contribution"], fill_value=0).abs().max() < 1
    assert plan["matings"].sum() == 23 and set(sex[plan["parent1"]]) == {"F"}
    pd.testing.assert_frame_equal(plan, mating_plan(found[::-1].reset_index(), K, 23))


def test_a_plan_that_cannot_follow_says_so():
    K, shares = gpred.as_kernel(np.eye(3), [*"abc"]), {"a": 0.8, "b": 0.1, "c": 0.1}
    with pytest.warns(gpred.GpredWarning, match="cannot follow"):
        plan = mating_plan(shares, K, 10)
    assert set(plan["parent1"]) == {"a"} and plan["matings"].sum() == 10
    with pytest.raises(gpred.ModelError, match="allow 3 matings"):
        mating_plan(shares, K, 10, max_matings=1)
    with pytest.raises(gpred.ModelError, match="allow 0 matings"):
        mating_plan({"a": 1}, K)
    with pytest.raises(gpred.InputError, match="forbidden 'x'"):
        mating_plan(shares, K, forbidden=[("a", "x")])
