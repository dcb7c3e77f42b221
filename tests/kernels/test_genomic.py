import numpy as np
import pandas as pd
import pytest

import gpred
from tests.kernels.formulas import additive, calls, close, dominance

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning", "error::RuntimeWarning")


@pytest.mark.parametrize(
    ("file", "key", "build"),
    [
        ("wheat/markers.csv.gz", "wheat_kernel", gpred.a_mat),
        ("wheat/markers.csv.gz", "wheat_kernel_shrunk", lambda g: gpred.a_mat(g, shrink=True)),
        ("potato/calls.csv.gz", "potato_kernel", gpred.a_mat),
        ("fullsib/markers.csv.gz", "fullsib_kernel", gpred.a_mat),
        ("fullsib/markers.csv.gz", "fullsib_dominance_su", gpred.d_mat),
        ("lct/LCT.bed", "lct_kernel", gpred.a_mat),
        ("lct/LCT.vcf.gz", "lct_kernel", gpred.marker_kernel),
        ("mice/genotypes.bed", "mice_kernel", gpred.a_mat),
    ],
)
def test_reference_kernels(reference, expected, file, key, build):
    frame = build(gpred.read_genotypes(reference / file)).to_frame()
    for a, b, value in expected[key]["entries"]:
        assert frame.loc[a, b] == pytest.approx(value, abs=1e-6)
    if "mean_diagonal" in expected[key]:
        assert np.diag(frame).mean() == pytest.approx(expected[key]["mean_diagonal"], abs=1e-6)


def test_every_input_and_order_gives_one_kernel():
    M = calls()
    frame = pd.DataFrame(M, index=range(100, 140))
    letters = frame.map(lambda x: None if x != x else ["CC", "CT", "TT"][int(x)])
    table = frame.rename_axis("id").reset_index()
    masked = np.ma.masked_equal(np.nan_to_num(M, nan=9).astype(int), 9)
    for value in (M, M - 1, 2 - M, M.tolist(), masked, frame.astype("Int8"), letters, table):
        close(gpred.a_mat(value), additive(M))
    shuffled = gpred.a_mat(frame.sample(frac=1, random_state=0).iloc[:, ::-1]).to_frame()
    ids = gpred.a_mat(table).ids
    close(shuffled.loc[ids, ids], additive(M))
    close(gpred.a_mat(M * 0.9 + 0.05), additive(M * 0.9 + 0.05))
    close(gpred.a_mat(calls(ploidy=6), ploidy=6), additive(calls(ploidy=6), 6))


def test_filters_are_counted():
    M = calls(missing=0)
    M[:, 0], M[:, 1], M[5:, 2], M[:, 3], M[0, 3] = 2, np.nan, np.nan, 0, 1
    kernel = gpred.a_mat(M, min_maf=0.02, max_missing=0.5)
    close(kernel, additive(M[:, 4:]))
    assert list(kernel.dropped.values()) == [1] * 4 and len(kernel.markers) == 116
    assert gpred.a_mat(M).dropped == {"wholly missing": 1, "monomorphic": 1}


@pytest.mark.parametrize("build", [gpred.a_mat, gpred.gaussian_kernel, gpred.e_mat])
@pytest.mark.parametrize("value", [0, 2, np.nan, [1, 2, 0]])
def test_no_polymorphic_marker_is_an_error(build, value):
    with pytest.raises(gpred.InputError, match=r"No polymorphic|No two"):
        build(np.full((4, 3), value))


def test_an_individual_without_calls_is_named():
    M = calls()
    M[7] = np.nan
    with pytest.warns(gpred.GpredWarning, match="'7' has no calls"):
        gpred.a_mat(M)


def test_given_frequencies_and_weights():
    M, (p, w) = calls(), np.random.default_rng(1).uniform(0.1, 0.9, (2, 120))
    by_name = {"frequencies": pd.Series(p)[::-1], "weights": dict(enumerate(w))}
    close(gpred.a_mat(M, **by_name), additive(M, 2, p, w))
    close(gpred.a_mat(M, frequencies=0.5), additive(M, 2, np.full(120, 0.5)))
    for options in ({"weights": -w}, {"frequencies": p[1:]}, {"frequencies": pd.Series(p[1:])}):
        with pytest.raises(gpred.InputError, match=r"weights|frequencies"):
            gpred.a_mat(M, **options)


def test_dominance_epistasis_and_gaussian():
    M = calls()
    A, D = additive(M), dominance(M)
    close(gpred.d_mat(M), D)
    close(gpred.d_mat(M, "vitezica"), dominance(M, "vitezica"))
    for interaction, product in (("aa", A * A), ("D×A", A * D), ("dd", D * D)):
        close(gpred.e_mat(M, interaction), product)
    filled = gpred.a_mat(M).imputed().to_numpy()
    close(filled, np.where(np.isnan(M), np.nanmean(M, axis=0), M))
    d2 = ((filled[:, None] - filled) ** 2).sum(axis=2)
    close(gpred.gaussian_kernel(M, 0.5), np.exp(-d2 / (0.5 * d2.sum() / (40 * 39))))
    with pytest.raises(gpred.InputError, match="No call is heterozygous"):
        gpred.d_mat(2 * calls(ploidy=1))


def test_tetraploid_dominance_is_standardised_and_orthogonal_at_equilibrium():
    M = np.repeat(np.arange(5), [81, 108, 54, 12, 1])[:, None]  # Binomial(4, 1/4).
    genotypes = gpred.as_genotypes(M, ploidy=4)
    D = gpred.d_mat(genotypes, "vitezica")
    assert D.diagonal().mean() == pytest.approx(1)
    close(D.matvec(np.column_stack([M, np.ones(256)])), 0)


def test_shrinkage_is_the_plain_formula():
    M = calls(30, 60)
    M[10:20, :40] = M[2, :40]
    p = np.nanmean(M, axis=0) / 2
    W = np.nan_to_num(M - 2 * p)
    Z = W - W.mean(axis=1, keepdims=True)
    S = Z @ Z.T / 60
    target = S.trace() / 30 * np.eye(30)
    delta = ((Z**2) @ (Z**2).T / 60**2 - S**2 / 60).sum() / ((S - target) ** 2).sum()
    kernel = gpred.a_mat(M, shrink=True)
    assert 0 < delta < 1 and kernel.shrinkage == pytest.approx(delta)
    shrunk = delta * target + (1 - delta) * S + np.outer(W.mean(axis=1), W.mean(axis=1))
    close(kernel, shrunk / np.mean(2 * p * (1 - p)))


def test_em_imputation_beats_the_mean(reference):
    truth = gpred.read_genotypes(reference / "wheat/markers.csv.gz").to_frame().iloc[:200]
    truth = truth.loc[:, truth.mean().between(0.2, 1.8)]
    hidden = np.random.default_rng(0).random(truth.shape) < 0.3
    kernels = [gpred.a_mat(truth.mask(hidden), impute=method) for method in ("mean", "em")]
    mean, em = (np.mean((kernel.imputed() - truth).to_numpy() ** 2) for kernel in kernels)
    assert em < 0.65 * mean
    mean, em = (np.linalg.norm(kernel.values - gpred.a_mat(truth).values) for kernel in kernels)
    assert em < 0.5 * mean
    assert np.array_equal(kernels[1].imputed().to_numpy()[~hidden], truth.to_numpy()[~hidden])
    close(kernels[1], additive(kernels[1].imputed().to_numpy()))


@pytest.mark.parametrize("build", [gpred.a_mat, gpred.d_mat, gpred.marker_kernel])
def test_the_factor_comes_from_fewer_markers(build):
    kernel, rows = build(calls(40, 12)), np.arange(39, 5, -1)
    factor = kernel.root_matrix(rows)
    assert factor.shape == (34, 12) and kernel.rank_bound() == 12
    close(factor @ factor.T, kernel.block(rows, rows))


@pytest.mark.parametrize("build", [gpred.a_mat, gpred.d_mat])
def test_parts_merge_to_the_whole(tmp_path, build):
    M, options = calls(), {"weights": np.arange(120), "min_maf": 0.2}
    for i in range(3):
        gpred.write_kernel(build(M, part=(i, 3), **options), tmp_path / f"{i}")
    parts = [gpred.read_kernel(tmp_path / f"{i}") for i in range(3)]
    merged, whole = gpred.merge_kernels(parts), build(M, **options)
    close(merged, whole.values)
    close(merged.extend(M[:5], 0), np.array(whole.extend(M[:5], 0)))
    assert merged.dropped == whole.dropped and merged.markers.equals(whole.markers)
    with pytest.raises(gpred.InputError, match="in several parts"):
        gpred.merge_kernels([parts[0], parts[0]])


def test_a_kernel_too_large_is_refused(monkeypatch):
    monkeypatch.setenv("GPRED_MEMORY_GB", "0.01")
    with pytest.raises(gpred.MemoryLimitError, match="marker_kernel"):
        gpred.a_mat(calls(2000, 5))
