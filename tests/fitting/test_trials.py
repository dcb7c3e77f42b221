"""Factor-analytic terms, spatial errors and splines: against plain formulas and public answers."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import gpred
from gpred import Random, Residual, Spline
from gpred.estimators.checkpoint import Checkpoint
from tests import plain, trials

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")

DATA, K = trials.series()
FA2, FIELDS = (
    {"g": Random("id", K, by="env", covariance="fa2")},
    Residual(ar1=["row", "col"], by="env"),
)


@pytest.fixture(scope="module")
def fit():
    return gpred.fit("y ~ env", DATA, FA2, residual=FIELDS)


@pytest.fixture(scope="module")
def further(reference):
    answers = json.loads((reference / "further/expected.json").read_text())
    return lambda name: (
        gpred.read_table(reference / "further" / name / "phenotypes.csv"),
        answers[name],
    ), answers


def exact(fit):
    V = trials.genetic(DATA, K, fit.covariance("g")) + trials.spatial(DATA, fit.varcomp["estimate"])
    return V, plain.gls(DATA["y"].to_numpy(), fit.matrices.X(), V)


@pytest.mark.slow
def test_the_fit_is_the_maximum_of_the_plain_likelihood(fit):
    y, X, estimates = DATA["y"].to_numpy(), fit.matrices.X(), fit.varcomp["estimate"]
    related, env = (
        K.to_frame().loc[DATA["id"], DATA["id"]].to_numpy(),
        DATA["env"].str[1].astype(int) - 1,
    )

    def deviance(theta):
        loadings = theta[:10].reshape(2, 5)
        sigma = (loadings.T @ loadings + np.diag(theta[10:15]))[np.ix_(env, env)]
        return -plain.loglik(
            y,
            X,
            related * sigma + trials.spatial(DATA, dict(zip(estimates.index, theta, strict=True))),
        )

    assert fit.converged and deviance(estimates.to_numpy()) == pytest.approx(-fit.loglik)
    bounds = [
        (-0.99, 0.99) if "rho" in n else (None, None) if "fa" in n else (0, None)
        for n in estimates.index
    ]
    assert (
        minimize(deviance, estimates, bounds=bounds, options={"maxiter": 3}).fun
        > -fit.loglik - 1e-6
    )
    assert fit.aic == pytest.approx(-2 * fit.loglik + 2 * (5 + 14 + 15))
    np.testing.assert_allclose(
        fit.residuals(), trials.spatial(DATA, estimates) @ exact(fit)[1].P @ y, atol=1e-8
    )


def test_loadings_are_principal_axes_and_rebuild_the_covariance(fit):
    table = fit.loadings("g")
    loadings, sigma = table[["fa1", "fa2"]].to_numpy(), fit.covariance("g").to_numpy()
    np.testing.assert_allclose(loadings @ loadings.T + np.diag(table["specific"]), sigma)
    np.testing.assert_allclose(table["explained"], 1 - table["specific"] / sigma.diagonal())
    np.testing.assert_allclose(fit.varcomp["estimate"][:10], loadings.T.ravel())
    squares = loadings.T @ loadings
    assert (
        abs(squares[0, 1]) < 1e-10
        and squares[0, 0] > squares[1, 1]
        and (loadings.sum(axis=0) > 0).all()
    )
    across = fit.function(lambda v: sum(v[f"g[fa1:E{e}]"] * v[f"g[fa2:E{e}]"] for e in range(1, 6)))
    assert across["se"] < 1e-6 < fit.correlation("g", se=True).iloc[0, 1]


def test_every_line_is_predicted_everywhere_with_its_performance_and_stability(fit):
    P, y, sigma = exact(fit)[1].P, DATA["y"].to_numpy(), fit.covariance("g")
    related, loadings = K.to_frame()[DATA["id"]].to_numpy(), fit.loadings("g")[["fa1", "fa2"]]
    table = fit.gebv().set_index(["env", "id"])
    for env in sigma:
        C = related * sigma.loc[env, DATA["env"]].to_numpy()
        pev = sigma.loc[env, env] * K.diagonal() - np.einsum("ij,jk,ik->i", C, P, C)
        np.testing.assert_allclose(
            table.loc[env].loc[K.ids, ["gebv", "pev"]].T, [C @ P @ y, pev], atol=1e-8
        )
    one, two = (related * loadings.loc[DATA["env"], f].to_numpy() for f in loadings)
    mean, size = loadings["fa1"].mean(), np.sqrt((loadings["fa2"] ** 2).mean())
    errors = [np.sqrt(K.diagonal() - np.einsum("ij,jk,ik->i", C, P, C)) for C in (one, two)]
    wanted = [mean * one @ P @ y, mean * errors[0], size * np.abs(two @ P @ y), size * errors[1]]
    np.testing.assert_allclose(fit.performance("g").loc[K.ids].iloc[:, :4].T, wanted, atol=1e-8)


def test_effective_dimensions_add_up_to_the_degrees_of_freedom(fit):
    table, (_, solved) = fit.effective_dimensions(), exact(fit)
    assert table["effective"].sum() == pytest.approx(len(DATA) - 5)
    assert table.loc["g", "effective"] == pytest.approx(
        np.trace(solved.P @ trials.genetic(DATA, K, fit.covariance("g")))
    )


@pytest.mark.slow
def test_the_order_is_chosen_by_aic():
    fits = {
        n: gpred.fit("y ~ env", DATA, {"g": Random("id", K, by="env", covariance=n)})
        for n in ("fa", "fa1", "fa2")
    }
    best = min(("fa1", "fa2"), key=lambda name: fits[name].aic)
    assert fits["fa"].details["covariance"] == best and fits["fa"].aic == pytest.approx(
        fits[best].aic
    )
    assert fits["fa"].details["aic_by_order"] == pytest.approx(
        {n: fits[n].aic for n in ("fa1", "fa2")}
    )
    assert gpred.likelihood_ratio(fits["fa1"], fits["fa2"])[["df", "boundary"]].tolist() == [4, 0]


@pytest.mark.parametrize("engine", ["spectral", "dense", "blocked", "sparse"])
def test_as_many_factors_as_traits_are_the_unstructured_matrix(engine):
    data = DATA.drop_duplicates("id")
    wanted = gpred.fit("y + z ~ 1", data, {"g": Random("id", K)})
    found = gpred.fit("y + z ~ 1", data, {"g": Random("id", K, covariance="rr2")}, engine=engine)
    assert [found.loglik, found.aic] == pytest.approx([wanted.loglik, wanted.aic], abs=1e-4)
    # Here that matrix is singular, so the second factor is zero and flagged.
    assert found.varcomp["boundary"][:4].tolist() == [False, False, True, True]
    np.testing.assert_allclose(found.heritability(), wanted.heritability(), rtol=1e-3)


def test_too_many_factors_give_the_covariance_and_a_warning():
    data = DATA[DATA["env"] < "E5"]
    with pytest.warns(gpred.GpredWarning, match="more parameters than an unstructured"):
        found = gpred.fit("y ~ env", data, FA2)
    wanted = gpred.fit("y ~ env", data, {"g": Random("id", K, by="env")})
    assert found.converged and wanted.loglik - 0.1 < found.loglik <= wanted.loglik + 1e-6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
@pytest.mark.parametrize(
    "field",
    [{"residual": FIELDS}, {"random": {"s": Spline(["col", "row"], segments=2, by="env")}}],
    ids=["ar1", "spline"],
)
@pytest.mark.parametrize(
    "scheme",
    [
        {"type": "CV1", "folds": 2},
        {"type": "CV2", "column": "env", "folds": 2},
        {"type": "CV0", "column": "env"},
    ],
    ids=lambda s: s["type"],
)
def test_cross_validation_predicts_new_lines_cells_and_environments(scheme, field):
    data = DATA[DATA["env"].isin(["E1", "E2", "E3", "E4"])]
    random = {"g": Random("id", K, by="env", covariance="fa1")} | field.get("random", {})
    result = gpred.cross_validate(
        "y ~ env", data, random, scheme, residual=field.get("residual", True)
    )
    assert result.metrics["converged"].all() and result.metrics["r"].mean() > (
        0.3 if "column" in scheme else -0.3
    )
    if scheme["type"] == "CV0" and "residual" in field:
        trained = gpred.fit("y ~ env", data[data["env"] != "E1"], random, residual=FIELDS)
        mean, tested = (
            trained.gebv().groupby("id")["gebv"].mean(),
            result.predictions.query("fold == 'E1'"),
        )
        np.testing.assert_allclose(tested["gebv"], mean[tested["id"]], atol=1e-3)


@pytest.mark.slow
def test_a_killed_fit_goes_on_from_its_last_step(fit, tmp_path, monkeypatch):
    steps, save = [], Checkpoint.save

    def counted(self, theta):
        steps.append(save(self, theta))
        if len(steps) == dies:
            raise KeyboardInterrupt

    def run():
        return gpred.fit("y ~ env", DATA, FA2, residual=FIELDS, control={"checkpoint": tmp_path})

    monkeypatch.setattr(Checkpoint, "save", counted)
    dies = 0
    run()
    dies = 2 * len(steps) - 2
    with pytest.raises(KeyboardInterrupt):
        run()
    assert len(list(tmp_path.iterdir())) == 1
    assert run().loglik == pytest.approx(fit.loglik) and len(steps) < dies + 10
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            {"residual": Residual(ar1=["row", "col"])},
            r"data rows \d+, \d+.* at one position: row \d, col \d",
        ),
        ({"residual": Residual(ar1="row", by="env")}, "at one position in 'E1'"),
        ({"residual": Residual(ar1=["x", "col"], by="env")}, "numbered 1, 2, 3"),
        ({"random": {"g": Random("id", K, covariance="fa1")}}, "Give it by="),
        ({"random": FA2, "method": "gibbs"}, "method 'ai' or 'nr'"),
        ({"random": {"s": Spline(["col", "row"], by="block")}}, "three or more positions"),
        (
            {
                "random": FA2,
                "fix": {"g": np.eye(5) + 0.3 * np.cos(np.add.outer(*[np.arange(5) ** 2] * 2))},
            },
            "not of the form 'fa2'",
        ),
        (
            {
                "random": {"spatial": Random("id")},
                "data": DATA[DATA["env"] == "E1"],
                "residual": Residual(ar1=["row", "col"]),
            },
            "another name",
        ),
    ],
    ids=["one field", "one direction", "metres", "one effect", "gibbs", "narrow", "matrix", "name"],
)
def test_an_error_names_the_cause(arguments, words):
    with pytest.raises(gpred.GpredError, match=words):
        gpred.fit("y ~ 1", **{"data": DATA} | arguments)


@pytest.mark.parametrize("key", ["plain", "nugget", "random_nugget"])
def test_nin(further, key):
    data, answers = further[0]("nin")
    wanted, random = answers[key], {"gen": Random("gen")} if key == "random_nugget" else {}
    residual = Residual(ar1=["row", "col"], nugget=key != "plain")
    fit = gpred.fit("yield ~ 1" if random else "yield ~ 0 + gen", data, random, residual=residual)
    rhos = {name: wanted[name] for name in ("rho_row", "rho_col")}
    assert fit.varcomp["estimate"].to_dict() == pytest.approx(wanted["varcomp"] | rhos, rel=1e-3)
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=0.002)
    for line, figures in wanted.get("means", wanted.get("gen")).items():
        found = fit.blup("gen").loc[line] if random else fit.fixed.loc[f"gen[{line}]"]
        assert found[list(figures)].to_dict() == pytest.approx(figures, rel=1e-3)


def test_serpentine(further, reference):
    data, wanted = further[0]("serpentine")
    random = {name: Random(name) for name in ("gen", "row", "col")}
    fit = gpred.fit("yield ~ 1", data, random | {"s": Spline(["col", "row"], segments=[16, 20])})

    def by_part(values):
        return values.rename(lambda name: name.removeprefix("s[").removesuffix("]")).to_dict()

    assert fit.loglik == pytest.approx(wanted["loglik"], abs=0.002)
    assert by_part(fit.varcomp["estimate"]) == pytest.approx(wanted["varcomp"], rel=1e-3, abs=0)
    assert by_part(fit.effective_dimensions()["effective"]) == pytest.approx(
        wanted["effective_dimension"], abs=0.01
    )
    blups = pd.read_csv(reference / "further/serpentine/expected_blups.csv", index_col=0)
    np.testing.assert_allclose(
        fit.blup("gen").loc[blups.index, list(blups)], blups, rtol=1e-3, atol=1e-3
    )


def check_factors(fit, wanted):
    assert fit.converged and fit.loglik == pytest.approx(wanted["loglik"], abs=0.002)
    table, blups = fit.loadings("gen"), fit.blup("gen", pev=False)["blup"]
    residual = fit.varcomp["estimate"].filter(like="residual")
    found = {
        "covariance": fit.covariance("gen"),
        "loadings": table.filter(like="fa"),
        "residual": residual,
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, wanted[name], atol=1e-3 * np.max(wanted[name]))
    assert (table["specific"] == 0).tolist() == [value == 0 for value in wanted["specific"]]
    for line, values in wanted["blup"].items():
        np.testing.assert_allclose(blups[line], values, atol=0.01 * np.abs(values).max())


@pytest.mark.parametrize("key", ["fa1", "fa1_het", "fa2", "fa2_het"])
def test_besag(further, key):
    data, answers = further[0]("besag")
    random, residual = (
        {"gen": Random("gen", by="env", covariance=key[:3])},
        Residual(by="env" if "het" in key else None),
    )
    check_factors(gpred.fit("yield ~ env + env:rep", data, random, residual=residual), answers[key])


def test_wheat_with_one_factor(further, reference):
    wanted = further[1]["wheat_fa1"]
    data = gpred.read_table(reference / "wheat/phenotypes.csv").melt(
        "id", wanted["environments"], "env", "y"
    )
    A = gpred.a_mat(gpred.read_genotypes(reference / "wheat/markers.csv.gz"))
    random = {"gen": Random("id", A, by="env", covariance="fa1")}
    check_factors(gpred.fit("y ~ env", data, random, residual=Residual(by="env")), wanted)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2000, 2001, 2005])
def test_fields_converge_where_a_correlation_is_drawn_to_its_limit(seed):
    """Holding two correlations at once must not turn the step downhill."""
    series = gpred.simulate_series(gxe=2, sites=4, replicates=1, seed=seed)
    A = gpred.a_mat(series.genotypes)
    random = {"g": Random("line", A), "line": Random("line")}
    random |= {"gxe": Random(["line", "site"], [A, None], genetic=False)}
    random |= {name: Random(["site", name]) for name in ("row", "col", "block")}
    residual = Residual(by="site", ar1=["row", "col"], nugget=True)
    fit = gpred.fit("yield ~ site", series.records, random, residual=residual)
    assert fit.converged and fit.heritability()["estimate"].min() > 0.05


def small_fields(seed):
    series = gpred.simulate_series(
        60, sites=3, grown=0.8, heritability=0.5, gxe=1.0, trend=[1.0, 0, 3.0][seed % 3], seed=seed
    )
    data = series.records.query("row != 3").sample(frac=0.93, random_state=1)
    random = {"g": Random("line", gpred.a_mat(series.genotypes), by="site", covariance="fa1")}
    residual = Residual(by="site", ar1=["row", "col"], nugget=True)
    return {"formula": "yield ~ site", "data": data, "random": random, "residual": residual}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "engine"), [(10, "blocked"), (43, "dense")])
def test_each_field_reaches_the_higher_of_its_peaks(seed, engine, monkeypatch):
    best = gpred.fit(**small_fields(seed), engine=engine)
    monkeypatch.setattr("gpred.estimators.restarts.QUICK", 0)
    assert best.loglik > gpred.fit(**small_fields(seed), engine=engine).loglik + 1.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [18, 58])
def test_a_fit_follows_the_ridge_where_a_trend_is_all_but_a_plane(seed):
    fit = gpred.fit(**small_fields(seed))
    assert fit.converged and len(fit.trace) < 100
    assert fit.varcomp["estimate"].filter(like="rho").max() > 0.999


def test_one_name_fixes_a_correlation_in_every_field():
    fit = gpred.fit("y ~ env", DATA, residual=FIELDS, fix={"rho_col": 0, "rho_col[E2]": 0.3})
    estimates = fit.varcomp["estimate"]
    assert estimates.filter(like="rho_col").tolist() == [0, 0.3, 0, 0, 0]
    V = trials.spatial(DATA, estimates)
    assert fit.loglik == pytest.approx(plain.loglik(DATA["y"].to_numpy(), fit.matrices.X(), V))


@pytest.mark.parametrize(
    "given", [{"fix": {"rho_col": 1.05}}, {"control": {"start": {"rho_row": -2}}}]
)
def test_a_correlation_beyond_one_is_refused_though_a_nugget_would_hide_it(given):
    with pytest.raises(gpred.ModelError, match="must be from -1 to 1"):
        gpred.fit(
            "y ~ env", DATA, residual=Residual(ar1=["row", "col"], by="env", nugget=True), **given
        )


def test_a_correlation_of_one_has_no_standard_error():
    data, K = plain.trial(records=120)
    fit = gpred.fit("y ~ env", data, {"id": Random("id", K, by="env", covariance="rr1")})
    assert (fit.correlation("id").abs() == 1).all(axis=None)
    assert fit.correlation("id", se=True).isna().all(axis=None)


def test_adjusted_means_beside_a_spline_are_those_of_an_average_plot():
    row, col = np.divmod(np.arange(120), 10)
    rng = np.random.default_rng(1)
    hill = 6 * np.sin(np.pi * row / 11) * np.sin(np.pi * col / 9)
    data = pd.DataFrame({"row": row, "col": col, "y": hill + rng.normal(size=120)})
    data["gen"] = [f"G{at % 30}" for at in rng.permutation(120)]
    fit = gpred.fit("y ~ gen", data, {"field": Spline(["col", "row"])})
    assert fit.means("gen")["estimate"].mean() == pytest.approx(data["y"].mean())
