"""A model that cannot have been meant gets the right answer or a message; a sound one gets neither
a refusal nor a warning."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpred
from gpred import Random, Residual
from tests import plain

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")


def blocks(entry="gen", block="block"):
    rng = np.random.default_rng(1)
    i, j = np.divmod(np.arange(96), 8)
    y = rng.normal(size=12)[i] + rng.normal(0, 2, 8)[j] + rng.normal(size=96)
    return pd.DataFrame({entry: [f"G{k}" for k in i], block: [f"B{k}" for k in j], "y": y})


@pytest.mark.parametrize(("entry", "block"), [("gen", "block"), ("LineID", "f2"), ("f1", "Rep")])
def test_genotypes_are_ranked_though_blocks_come_first(entry, block):
    fit = gpred.fit("y ~ 1", blocks(entry, block), {"a": Random(block), "b": Random(entry)})
    assert fit.genetic_terms == ("b",) and len(fit.gebv()) == 12 and "Heritability" in fit.summary()


@pytest.mark.parametrize(
    ("formula", "terms"), [("y ~ 1", ["f2", "f1"]), ("y ~ gen", ["block"]), ("y ~ gen", ["f2"])]
)
def test_a_guess_at_the_genetic_term_is_said_wherever_it_is_used(formula, terms, tmp_path):
    data, random = (
        blocks().join(blocks("f1", "f2").drop(columns="y")),
        {t: Random(t) for t in terms},
    )
    gpred.fit(formula, data, random).save(tmp_path / "fit")
    fit = gpred.load_fit(tmp_path / "fit")
    assert "Heritability" not in fit.summary() and "marked as genetic" in fit.summary()
    for result in (fit.gebv, fit.heritability, lambda: fit.selection_index({"y": 1})):
        with pytest.warns(gpred.GpredWarning, match="may not be genetic"):
            result()
    fit.gebv(terms=terms[0])
    gpred.fit(formula, data, random | {terms[0]: Random(terms[0], genetic=True)}).heritability()


def test_both_parents_count_in_a_factorial_with_no_kernels():
    data = plain.hybrids()[0].rename(columns={"f": "female", "m": "male"})
    terms = {"sca": Random(["female", "male"]), "m": Random("male"), "f": Random("female")}
    assert gpred.fit("y ~ 1", data, terms).genetic_terms == ("sca", "m", "f")


def test_a_kernel_of_environments_stays_out_of_the_gebv():
    data, K = plain.trial()
    E = gpred.as_kernel(np.array([[1, 0.3], [0.3, 1]]), ["E1", "E2"])
    fit = gpred.fit("y ~ 1", data, {"e": Random("env", E), "g": Random("id", K)})
    assert fit.genetic_terms == ("g",)


def test_a_sire_model_gives_four_times_the_share_or_says_so(tmp_path):
    data = blocks("sire", "dam")

    def fit(*columns, **said):
        return gpred.fit("y ~ 1", data, {c: Random(c, genetic=True, **said) for c in columns})

    with pytest.warns(gpred.GpredWarning, match="four times"):
        share = fit("sire").heritability()
    assert "Heritability" not in fit("sire").summary()
    pd.testing.assert_frame_equal(fit("sire", parent=False).heritability(), share)
    fit("sire", parent=True).save(tmp_path / "fit")
    pd.testing.assert_frame_equal(gpred.load_fit(tmp_path / "fit").heritability(), 4 * share)
    both = fit("sire", "dam", parent=True)
    variances = both.varcomp["estimate"]
    wanted = 2 * (variances["sire"] + variances["dam"]) / variances.sum()
    assert both.heritability()["estimate"].item() == pytest.approx(wanted)


PEDIGREE = pd.DataFrame(
    {"id": list("abcdefghijkl"), "sire": list("0000aabbaabb"), "dam": list("0000cdcdcd00")}
)


@pytest.mark.parametrize("maternal", ["correlated", "separate", "permanent only"])
@pytest.mark.parametrize("unknown", ["0", None])
def test_a_record_with_an_unknown_dam_stays_and_has_no_effect_of_her(maternal, unknown):
    data = PEDIGREE[4:].assign(y=[31, 35, 28, 40, 33, 37, 30, 36]).replace({"dam": {"0": unknown}})
    A = gpred.pedigree_kernel(gpred.read_pedigree(PEDIGREE))
    terms, fix = {
        "correlated": ({"a": Random(["id", "dam"], A, combine="correlated")}, [15, -4, 9]),
        "separate": ({"a": Random("id", A), "m": Random("dam", A)}, [15, 9]),
        "permanent only": ({"a": Random("id", A)}, [15]),
    }[maternal]
    with pytest.warns(gpred.GpredWarning, match="2 records have no 'dam'"):
        fit = gpred.fit("y ~ 1", data, terms | {"pe": Random("dam")}, fix=[*fix, 4, 35])
    assert fit.n_records == 8 and fit.matrices.Z("pe").sum(axis=1).tolist() == [1] * 6 + [0] * 2
    assert list(fit.gebv())[:2] == ["id", "gebv"]


def test_dams_that_are_numbered_from_zero_are_all_known():
    data = blocks("id", "dam").assign(dam=np.arange(96) % 8)
    assert len(gpred.fit("y ~ 1", data, {"a": Random("id"), "d": Random("dam")}).blup("d")) == 8


@pytest.mark.parametrize("name", ["gen:block", "gen/block", "(1|gen:block)"])
def test_an_interaction_in_lme4s_spelling_is_answered_with_the_list(name):
    with pytest.raises(gpred.ModelError, match=r"\['gen', 'block'\]"):
        gpred.fit("y ~ 1", blocks(), {"b": Random(name)})


def test_slopes_are_taken_where_there_are_records():
    data = blocks("cow").assign(p0=0.7071, p1=np.tile(np.linspace(-1.2, 1.2, 8), 12))
    fit = gpred.fit("y ~ p1", data, {"c": Random("cow", slopes=["p0", "p1"], intercept=False)})
    level = fit.blup("c").query("effect == 'p0'")["blup"]
    table = fit.gebv().set_index("cow")
    np.testing.assert_allclose(table["gebv"], 0.7071 * level[table.index], atol=1e-12)
    assert (table["reliability"] > 0.1).all() and np.allclose(table["p0"], 0.7071)
    for term, words in (
        (Random("cow", slopes="p1", intercept=False), "next to nothing"),
        (Random("cow", slopes="age"), "far outside the records"),
    ):
        fit = gpred.fit("y ~ 1", data.assign(age=data["p1"] + 5), {"c": term})
        with pytest.warns(gpred.GpredWarning, match=words):
            fit.gebv()
        fit.gebv(pd.DataFrame({"cow": ["G1"], "p1": 1.0, "age": 5.0}))


@pytest.mark.parametrize("wide", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("rounding", [2, 4, 6, "single"])
def test_shares_that_sum_to_one_but_for_rounding_are_aliased(rounding, wide):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(3), 900)
    shares = (
        shares.astype(np.float32).astype(float) if rounding == "single" else shares.round(rounding)
    )
    data = pd.DataFrame(shares, columns=["q1", "q2", "q3"])
    data = data.assign(y=rng.normal(size=900), group=np.arange(900) % (310 if wide else 2))
    with pytest.warns(gpred.GpredWarning, match="Aliased.*'q3'"):
        fit = gpred.fit("y ~ C(group) + q1 + q2 + q3", data)
    pd.testing.assert_frame_equal(fit.fixed, gpred.fit("y ~ C(group) + q1 + q2", data).fixed)


def test_a_rounded_covariate_and_its_square_are_not():
    x = np.random.default_rng(0).uniform(20, 22, 96).round(1)
    data = blocks().assign(x=x, square=(x * x).round(2), log=np.log(x))
    for formula in ("y ~ x + square", "y ~ square + x", "y ~ x + log"):
        assert len(gpred.fit(formula, data).fixed) == 3


@pytest.mark.parametrize(("lines", "reps", "traits"), [(34, 3, "abc"), (80, 2, "abcde")])
def test_few_levels_of_many_traits_are_not_taken_for_confounded(lines, reps, traits):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"line": np.arange(lines * reps) % lines, "rep": np.arange(reps).repeat(lines)}
    )
    for trait in traits:
        data[trait] = (
            rng.normal(size=lines)[data["line"]] + rng.normal(size=len(data)) + data["rep"]
        )
    terms = {"line": Random("line"), "rep": Random("rep")}
    assert gpred.fit(f"{' + '.join(traits)} ~ 1", data, terms).converged


def test_every_confounded_parameter_is_named():
    data = blocks().assign(z=np.sin(np.arange(96)), copy=lambda table: table["gen"])
    with pytest.raises(gpred.ModelError) as error:
        gpred.fit("y + z ~ 1", data, {"a": Random("gen"), "b": Random("copy")})
    assert all(
        f"'{term}[{pair}]'" in str(error.value) for term in "ab" for pair in ("y", "y,z", "z")
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_newton_raphson_needs_little_memory_for_many_residual_variances(engine):
    warnings.simplefilter("ignore", gpred.ConvergenceWarning)
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"env": np.arange(60).repeat(5), "gen": np.arange(300) % 5})
    data["y"] = rng.normal(size=5)[data["gen"]] + rng.normal(size=300)
    options = {"residual": Residual(by="env"), "engine": engine, "control": {"max_iterations": 1}}
    gpred.fit("y ~ 1", data, {"gen": Random("gen")}, **options)
    tracemalloc.start()
    gpred.fit("y ~ 1", data, {"gen": Random("gen")}, method="nr", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80e6


def test_a_polyploid_kernel_does_not_join_a_pedigree_in_silence():
    calls = np.random.default_rng(0).binomial(4, 0.4, (8, 200))
    G = gpred.a_mat(gpred.as_genotypes(calls, list("efghijkl"), ploidy=4))
    A = gpred.pedigree_kernel(gpred.read_pedigree(PEDIGREE))
    for join in (lambda: gpred.single_step_kernel(A, G), lambda: gpred.blend(G, A)):
        with pytest.warns(gpred.GpredWarning, match="ploidy of 4"):
            join()


@pytest.mark.parametrize("empty", [False, True], ids=["whole", "empty cell"])
def test_wald_tests_are_the_sums_of_squares_of_type_two(empty):
    warnings.filterwarnings("ignore", "Aliased")
    data, K = plain.trial(records=120)
    data = data[~(empty & (data["env"] == "E1") & (data["block"] == "b0"))]
    fit = gpred.fit("y ~ env * block + x", data, {"id": Random("id", K)})
    parts = plain.model("y ~ 1", data, {"id": Random("id", K)}).parts
    root = np.linalg.cholesky(np.tensordot(fit.varcomp["estimate"], parts, 1))
    columns = {name: pd.get_dummies(data[name]) for name in ("env", "block")} | {"x": data[["x"]]}
    columns["env:block"] = pd.get_dummies(data["env"] + data["block"])

    def left(*names):
        X = np.linalg.solve(root, np.hstack([columns[name] for name in names]).astype(float))
        y = np.linalg.solve(root, data["y"])
        return np.array(
            [np.linalg.matrix_rank(X), -((y - X @ np.linalg.lstsq(X, y)[0]) ** 2).sum()]
        )

    given = {"env": ["block", "x"], "block": ["env", "x"], "x": ["env:block"]}
    for term, others in (given | {"env:block": ["env", "block", "x"]}).items():
        np.testing.assert_allclose(
            fit.wald().loc[term, ["df", "chisq"]], left(term, *others) - left(*others)
        )


def test_leaving_out_the_intercept_changes_no_test_of_two_factors():
    data = blocks()
    tables = [
        gpred.fit(f"y ~ {right}", data).wald() for right in ("gen + block", "0 + block + gen")
    ]
    pd.testing.assert_frame_equal(*(table.loc[["gen", "block"]] for table in tables))


def test_a_split_variance_is_on_no_boundary_and_a_correlation_of_one_is():
    data = blocks().assign(env=np.arange(96) % 2, x=np.sin(np.arange(96)))

    def test(reduced, full, shuffled=data.sample(frac=1, random_state=0)):  # noqa: B008
        fits = gpred.fit("y ~ 1", shuffled, {"a": reduced}), gpred.fit("y ~ 1", data, {"b": full})
        return gpred.likelihood_ratio(*fits)

    split = test(Random(["gen", "env"]), Random("gen", by="env", covariance="diagonal"))
    assert split["boundary"] == 0 and split["p"] == pytest.approx(
        stats.chi2.sf(split["statistic"], 1)
    )
    assert test(Random("gen"), Random("gen", by="env"))[["df", "boundary"]].tolist() == [2, 1]
    with pytest.warns(gpred.GpredWarning, match="does not seem to be a case"):
        test(Random("gen"), Random("block", slopes="x"))
