from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpred

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")

RNG = np.random.default_rng(0)
ALL = pd.DataFrame(
    RNG.binomial(2, RNG.uniform(0.2, 0.8, 80), (36, 80)),
    [f"line{i}" for i in range(36)],
    [f"snp{j}" for j in range(80)],
).mask(RNG.random((36, 80)) < 0.02)
OLD, NEW, P = ALL[:30], ALL[30:], ALL[:30].mean() / 2
BUILDERS = {
    "additive": gpred.a_mat,
    "weighted": lambda g, **o: gpred.a_mat(g, weights=np.arange(80), **o),
    "marker": gpred.marker_kernel,
    "su": gpred.d_mat,
    "vitezica": lambda g, **o: gpred.d_mat(g, "vitezica", **o),
    "aa": gpred.e_mat,
    "ad": lambda g, **o: gpred.e_mat(g, "ad", **o),
}


def letters(frame):
    return frame.map(lambda x: None if x != x else ["AA", "AG", "GG"][int(x)])


def behaves_as(kernel, matrix):
    rows, v = RNG.integers(36, size=50), RNG.standard_normal((36, 2))
    assert np.allclose(kernel, matrix, atol=1e-12)
    assert np.allclose(kernel.block(rows, rows[::3]), matrix[np.ix_(rows, rows[::3])])
    assert np.allclose(kernel.diagonal(), matrix.diagonal())
    assert np.allclose(kernel.matvec(v), matrix @ v)
    v[30:] = 0
    assert np.allclose(kernel.matvec(v[:, 0]), matrix @ v[:, 0])


@pytest.mark.parametrize("kind", BUILDERS)
def test_extension_is_the_joint_kernel_at_training_frequencies(kind):
    extended = BUILDERS[kind](OLD).extend(NEW.iloc[:, ::-1].assign(extra=1), 0.1)
    behaves_as(extended, np.array(BUILDERS[kind](ALL, frequencies=P)))
    assert extended.ids.tolist() == ALL.index.tolist()
    assert extended.matching["unused"] == 81 - extended.matching["matched"]


def test_gaussian_extension_keeps_the_training_scale():
    W = (ALL - 2 * P).fillna(0).to_numpy()
    d2 = ((W[:, None] - W) ** 2).sum(axis=2)
    joint = np.exp(-d2 / (d2[:30, :30].sum() / (30 * 29)))
    behaves_as(gpred.gaussian_kernel(OLD).extend(NEW, 0.1), joint)


def test_shrunk_extension_treats_a_copy_as_a_twin():
    kernel = gpred.a_mat(OLD, shrink=0.3)
    extended, order = kernel.extend(OLD[:6], 0.1), np.r_[:30, :6]
    joint = kernel.values[np.ix_(order, order)]
    joint[np.r_[:6, 30:36], np.r_[30:36, :6]] -= kernel._transform.nugget
    behaves_as(extended, joint)
    assert extended.positions(pd.Index(["line2", "line9", "none"])).tolist() == [32, 9, -1]


def test_swapped_alleles_are_corrected():
    kernel, joint = gpred.a_mat(letters(OLD)), np.array(gpred.a_mat(ALL, frequencies=P))
    new = gpred.as_genotypes(NEW.where(np.tile(np.arange(80) >= 20, (6, 1)), 2 - NEW))
    counted, other = ["A"] * 20 + ["G"] * 60, ["g"] * 20 + ["a"] * 60
    for alleles in ({"counted": counted, "other": other}, {"counted": counted}):
        extended = kernel.extend(replace(new, markers=new.markers.assign(**alleles)), 0.1)
        assert extended.matching["swapped"] == 20 and np.allclose(extended, joint)
    # One line shows only one allele of many markers.
    line = NEW[:1].fillna(0)
    joint = gpred.a_mat(pd.concat([OLD, line]), frequencies=P)
    assert np.allclose(kernel.extend(letters(line), 0.1), joint)


def test_lacking_markers_are_counted_and_limited():
    kernel, new = gpred.a_mat(letters(OLD)), letters(NEW).iloc[:, 3:].assign(snp3="CT", snp4=None)
    with pytest.warns(gpred.GpredWarning, match="lack 5 of the 80"):
        extended = kernel.extend(new, 0.2)
    counts = [extended.matching[name] for name in ("absent", "incompatible", "uncalled", "matched")]
    assert counts == [3, 1, 1, 75]
    joint = ALL.copy()
    joint.iloc[30:, :5] = np.nan
    assert np.allclose(extended, gpred.a_mat(joint, frequencies=P))
    with pytest.raises(gpred.InputError, match="max_missing"):
        kernel.extend(new, 0.05)
    with pytest.raises(gpred.InputError, match="'SNP0', which may mean 'snp0'"):
        kernel.extend(NEW.rename(columns=str.upper), 1.0)
    with pytest.raises(gpred.InputError, match="numbers but no names"):
        gpred.a_mat(OLD.to_numpy()).extend(NEW.to_numpy()[:, 1:], 0.5)
    with pytest.warns(gpred.GpredWarning, match="names its alleles"):
        kernel.extend(NEW, 0.1)


@pytest.mark.parametrize(("shift", "ploidy"), [(0, 2), (-1, 2), (0, 4)])
@pytest.mark.parametrize("read_first", [False, True])
def test_a_few_lines_are_read_in_the_training_coding(tmp_path, shift, ploidy, read_first):
    old, new = OLD * ploidy / 2, NEW.clip(-shift, 1 - shift)  # Coded, only 0 and 1.
    kernel, given = gpred.a_mat(old + shift, ploidy=ploidy), new + shift
    if read_first:
        given.to_csv(tmp_path / "new.csv")
        assert np.array_equal(gpred.read_genotypes(tmp_path / "new.csv", like=kernel), new, True)
        with pytest.warns(gpred.GpredWarning, match="between 0 and 1"):
            given = gpred.read_genotypes(tmp_path / "new.csv")
    joint = gpred.a_mat(pd.concat([old, new]), frequencies=P, ploidy=ploidy)
    assert np.allclose(kernel.extend(given, 0.1), joint)


@pytest.mark.parametrize("kind", ["additive", "weighted", "marker", "em"])
def test_marker_effects_give_the_genetic_values(kind):
    kernel = (
        gpred.a_mat(letters(OLD), impute="em") if kind == "em" else BUILDERS[kind](letters(OLD))
    )
    weights = RNG.standard_normal((30, 2))
    table = kernel.marker_effects(weights)
    assert list(table) == ["marker", "counted", "other", "frequency", "effect_0", "effect_1"]
    centred = kernel.imputed()[table["marker"]].to_numpy() - 2 * table["frequency"].to_numpy()
    assert np.allclose(centred @ table[["effect_0", "effect_1"]], kernel.matvec(weights))
    assert set(table["counted"]) == {"G"}


def test_kernels_without_exact_marker_effects_say_so():
    shrunk = gpred.a_mat(OLD, shrink=0.1)
    for kernel in (shrunk, gpred.d_mat(OLD), gpred.gaussian_kernel(OLD), gpred.blend(shrunk)):
        with pytest.raises(gpred.InputError, match=r"(?i)marker effects"):
            kernel.marker_effects(np.ones((30, 1)))
