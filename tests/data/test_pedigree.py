import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.data.pedigree_passes import by_family, depths, renumber


def random_table(seed, size=60):
    """A shuffled pedigree with selfing, unknown parents and overlapping generations."""
    rng = np.random.default_rng(seed)
    rows = []
    for i in range(size):
        older = i // 10 * 10
        sire, dam = (
            f"a{rng.integers(older)}" if older and rng.random() < 0.8 else "0" for _ in "sd"
        )
        rows.append((f"a{i}", sire, sire if rng.random() < 0.15 else dam, 2000 + i // 10))
    table = pd.DataFrame(rows, columns=["id", "sire", "dam", "birth_year"])
    return table, table.sample(frac=1, random_state=seed)


def tabular(table, means=None):
    """A by the tabular method, for a table in order of birth."""
    at = {label: i for i, label in enumerate(table["id"])}
    A = np.zeros((len(table), len(table)))
    for i, (_, sire, dam, year) in enumerate(table.itertuples(index=False)):
        mean = 0.0 if means is None else means.get(year, 0.0)
        A[i, :i] = A[:i, i] = sum(A[at[p], :i] / 2 if p in at else mean for p in (sire, dam))
        A[i, i] = 1 + (A[at[sire], at[dam]] / 2 if sire in at and dam in at else mean)
    return pd.DataFrame(A, index=list(at), columns=list(at))


@pytest.mark.parametrize("seed", range(8))
def test_kernel_equals_the_tabular_method(seed):
    table, shuffled = random_table(seed)
    kernel = gpred.pedigree_kernel(shuffled)
    A = tabular(table).loc[kernel.ids, kernel.ids].to_numpy()
    rng = np.random.default_rng(seed)
    rows, columns, vectors = *rng.integers(60, size=(2, 25)), rng.normal(size=(60, 3))
    inverse, log_determinant = kernel.precision()
    root = kernel.root().matvec(np.eye(60))

    np.testing.assert_allclose(np.array(kernel), A, atol=1e-13)
    np.testing.assert_allclose(inverse @ A, np.eye(60), atol=1e-11)
    np.testing.assert_allclose(kernel.diagonal(), A.diagonal())
    np.testing.assert_allclose(kernel.block(rows[:4], columns), A[rows[:4]][:, columns], atol=1e-13)
    np.testing.assert_allclose(kernel.entries(rows, columns), A[rows, columns], atol=1e-13)
    np.testing.assert_allclose(kernel.matvec(vectors), A @ vectors, atol=1e-12)
    np.testing.assert_allclose(root @ root.T, A, atol=1e-13)
    assert log_determinant == pytest.approx(np.linalg.slogdet(A)[1])


@pytest.mark.parametrize("seed", range(5))
def test_iterative_inbreeding_equals_a_tabular_computation(seed):
    table, shuffled = random_table(seed)
    complete = ((table["sire"] != "0") & (table["dam"] != "0")).to_numpy()
    means = {}
    for _ in range(10):
        F = pd.Series(np.diag(tabular(table, means)) - 1)
        means = F[complete].groupby(table["birth_year"][complete]).mean().to_dict()
    pedigree = gpred.read_pedigree(shuffled)
    np.testing.assert_allclose(pedigree.inbreeding("iterative")[table["id"]], F, atol=1e-12)

    kernel = gpred.pedigree_kernel(pedigree, inbreeding="iterative")
    A = np.linalg.inv(kernel.precision()[0].toarray())
    np.testing.assert_allclose(np.array(kernel), A, atol=1e-10)
    np.testing.assert_allclose(kernel.diagonal(), A.diagonal())
    assert (kernel.mendelian < gpred.pedigree_kernel(pedigree).mendelian - 1e-6).any()


def test_iterative_inbreeding_recovers_most_of_what_missing_dams_hide():
    full = gpred.simulate_pedigree(6000, 12, 8, seed=1).pedigree
    holed = gpred.simulate_pedigree(6000, 12, 8, seed=1, missing_dams=0.2).pedigree
    true, seen = full.inbreeding().mean(), holed.inbreeding().mean()
    assert seen < 0.7 * true
    assert abs(holed.inbreeding("iterative").mean() - true) < 0.2 * (true - seen)


def test_iterative_inbreeding_says_what_it_lacks():
    table, _ = random_table(0)
    with pytest.warns(gpred.GpredWarning, match="no birth years"):
        gpred.read_pedigree(table.drop(columns="birth_year")).inbreeding("iterative")
    table.loc[table["sire"].ne("0").idxmax(), "birth_year"] = np.nan
    with pytest.raises(gpred.InputError, match="birth year"):
        gpred.read_pedigree(table).inbreeding("iterative")


def test_a_file_with_every_mark_of_unknown_and_unlisted_parents(tmp_path):
    path = tmp_path / "pedigree.csv"
    path.write_text("Animal,Father,Mother\nx,007, b\n007,0,NA\nb,*,\ny,x,x\nz,y,new\nx,007,b\n")
    pedigree = gpred.read_pedigree(path)
    assert pedigree.inbreeding().to_dict() == {"007": 0, "b": 0, "x": 0, "y": 0.5, "new": 0, "z": 0}
    summary = pedigree.summary()
    assert summary[["individuals", "founders", "selfed", "max_depth"]].tolist() == [6, 3, 1, 3]
    assert summary["mean_equivalent_generations"] == pytest.approx((1 + 2 + 2) / 6)
    assert gpred.read_pedigree(pedigree.to_frame()).to_frame().equals(pedigree.to_frame())


def test_numbers_match_whatever_their_type():
    table = pd.DataFrame({"id": [3, 1, 2], "sire": [1.0, np.nan, 0.0], "dam": ["2", None, " "]})
    assert gpred.pedigree_kernel(table).to_frame().loc["3"].tolist() == [0.5, 0.5, 1.0]
    from_zero = pd.DataFrame({"k": [0, 1], "s": [-1, 0], "d": [-1, 0]})
    pedigree = gpred.read_pedigree(from_zero, id="k", sire="s", dam="d", unknown=[-1])
    assert pedigree.inbreeding()["1"] == 0.5


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a b 0", "b 0 c", "c a 0", "d a 0"], "a -> b -> c -> a"),
        (["a a 0"], "a -> a"),
        (["a b c", "a b d"], "'a' has different parents in data rows 1, 2"),
        (["a 0 0", "0 0 0"], "data row 2"),
        (["a -999 0", "b -999 0"], "'-999' has no row"),
        ([], "no rows"),
    ],
    ids=["loop", "own-parent", "two-rows", "unknown-id", "odd-mark", "empty"],
)
def test_a_wrong_pedigree_is_named(rows, message):
    table = pd.DataFrame([row.split() for row in rows], columns=["id", "sire", "dam"])
    with pytest.raises(gpred.InputError, match=message):
        gpred.read_pedigree(table)


@pytest.mark.parametrize("blank", [None, np.nan, " "], ids=["none", "nan", "space"])
def test_a_row_with_no_id_is_named(blank):
    with pytest.raises(gpred.InputError, match="data row 2 has no ID"):
        gpred.read_pedigree(pd.DataFrame({"id": ["a", blank, "a"], "sire": 0, "dam": 0}))


def test_ids_in_the_index_and_dates_of_birth():
    table = pd.DataFrame(
        {"id": ["a", "b"], "sire": [0, "a"], "dam": 0, "born": ["2020-03-01", None]}
    )
    np.testing.assert_array_equal(
        gpred.read_pedigree(table.set_index("id")).birth_year, [2020, np.nan]
    )


def test_columns_are_never_guessed_and_near_matches_are_pointed_out():
    with pytest.raises(gpred.InputError, match="header"):
        gpred.read_pedigree(pd.DataFrame([["2", "1", "0"]], columns=["1", "0", "0.1"]))
    with pytest.warns(gpred.GpredWarning, match=r"7 \(like 007\)"):
        gpred.read_pedigree(pd.DataFrame({"id": ["007", "8"], "sire": ["", "7"], "dam": ""}))


def test_long_selfing_leaves_no_inverse_to_trust():
    parents = ["0", *(f"s{i}" for i in range(69))]
    table = pd.DataFrame({"id": [f"s{i}" for i in range(70)], "sire": parents, "dam": parents})
    kernel = gpred.pedigree_kernel(table)
    assert kernel.diagonal()[-1] == pytest.approx(2)
    assert not kernel.has_precision()


@pytest.mark.parametrize("seed", range(5))
def test_the_order_by_family_keeps_parents_first_and_visits_dams_in_turn(seed):
    rng, young = np.random.default_rng(seed), np.arange(300)
    sire = np.where(young > 40, rng.integers(-1, 5, 300), -1).astype(np.int32)
    dam = np.where(young > 20, rng.integers(-1, np.maximum(young, 1)), -1).astype(np.int32)
    order = by_family(sire, dam)
    assert sorted(order) == list(young) and (by_family(dam, sire) == order).all()
    sire, dam = renumber(sire, order), renumber(dam, order)
    assert (sire < young).all() and (dam < young).all()
    assert (np.diff(dam)[np.diff(depths(sire, dam)[0]) == 0] >= 0).all()
