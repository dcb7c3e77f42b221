"""Records whose level a term does not know: checks with no genotype, and blank blocks."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import gpred
from gpred import Random
from gpred.kernels.padded import PaddedKernel

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")


@pytest.fixture(scope="module")
def series():
    return gpred.simulate_series(60, sites=2, checks=2, heritability=0.7, markers=100, seed=3)


def terms(kernel, **options):
    return {
        "markers": Random("line", kernel, **options),
        "gxe": Random(["line", "site"], [kernel, None], genetic=False, **options),
    }


@pytest.mark.parametrize("engine", ["dense", "sparse", "blocked"])
def test_ids_that_the_kernel_lacks_are_unrelated(series, engine):
    A = gpred.a_mat(series.genotypes)
    whole = block_diag(np.array(A), A.diagonal().mean() * np.eye(2))
    plain = terms(gpred.as_kernel(whole, series.truth.index))
    wanted = gpred.fit("yield ~ site", series.records, plain, engine="dense")
    found = gpred.fit("yield ~ site", series.records, terms(A, unknown="keep"), engine=engine)
    assert found.loglik == pytest.approx(wanted.loglik, abs=1e-5)
    pd.testing.assert_frame_equal(found.gebv(), wanted.gebv(), atol=1e-3)


def test_a_saved_fit_scores_new_lines_and_a_check_that_is_genotyped_later(series, tmp_path):
    random = terms(gpred.a_mat(series.genotypes), unknown="keep")
    gpred.fit("yield ~ site", series.records, random).save(tmp_path / "fit.gpred")
    fit = gpred.load_fit(tmp_path / "fit.gpred")
    twins = gpred.as_genotypes(
        np.array(series.genotypes)[:2], ["New", "Check1"], series.genotypes.markers.index
    )
    scored = fit.predict(twins).set_index("line").loc[["New", "Check1"], "gebv"]
    assert list(scored) == pytest.approx(list(fit.gebv().set_index("line")["gebv"][["L01", "L02"]]))


def test_a_padded_pedigree_keeps_its_sparse_inverse():
    table = pd.DataFrame({"id": ["a", "b", "c"], "sire": [0, "a", "a"], "dam": [0, 0, "b"]})
    kernel = PaddedKernel(gpred.pedigree_kernel(gpred.read_pedigree(table)), pd.Index(["x"]))
    inverse, log_determinant = kernel.precision()
    np.testing.assert_allclose(inverse @ np.array(kernel), np.eye(4), atol=1e-12)
    assert log_determinant == pytest.approx(np.linalg.slogdet(np.array(kernel))[1])


def test_a_misspelt_id_is_pointed_out(series):
    data = series.records.replace({"line": {"L07": "l07"}})
    with pytest.warns(gpred.GpredWarning, match="'l07' may be 'L07'"):
        gpred.fit("yield ~ site", data, terms(gpred.a_mat(series.genotypes), unknown="keep"))


def test_a_blank_block_has_no_effect_and_loses_no_record(series):
    data = series.records
    blocked = (data["site"] == "S1").astype(float)
    blank = data.assign(block=data["block"].where(blocked > 0))
    kept = {"line": Random("line"), "block": Random(["rep", "block"], unknown="keep")}
    sloped = kept | {"block": Random(["rep", "block"], slopes="blocked", intercept=False)}
    wanted = gpred.fit("yield ~ site", data.assign(blocked=blocked), sloped).loglik
    assert gpred.fit("yield ~ site", blank, kept).loglik == pytest.approx(wanted, abs=1e-5)


def test_a_site_that_lacks_a_year_draws_no_warning():
    data = gpred.simulate_series(20, sites=2, years=2, markers=50).records
    data = data[(data["site"] == "S2") | (data["year"] == 2021)]
    assert len(gpred.fit("yield ~ 0 + C(site):C(year)", data, {"g": Random("line")}).fixed) == 3


def test_cross_validation_spares_checks_and_allows_for_the_gxe_that_it_predicts(series):
    random = terms(gpred.a_mat(series.genotypes), unknown="keep")
    result = gpred.cross_validate("yield ~ site", series.records, random, {"folds": 3})
    assert set(result.predictions["line"]) == set(series.genotypes.ids)
    variances = result.predictions.groupby("fold")["adjusted"].var(ddof=0).to_numpy()
    fit = gpred.fit("yield ~ site", series.records, random)
    genetic = fit.varcomp.loc["markers", "estimate"] * random["markers"].kernel.diagonal().mean()
    shares = np.minimum(genetic / variances, 1)
    np.testing.assert_allclose(result.metrics["adjusted_heritability"], shares, rtol=1e-6)
