"""Saved fits and kernels open whole, those of earlier format versions too."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random
from gpred.io.container import read_container, write_container
from tests import plain

OLD = gpred.simulate_genotypes(60, 200, seed=1).subset(np.arange(60) % 6 > 0)
TRAIT = gpred.simulate_trait(OLD, 0.6, 30)
STORED = Path(__file__).parent / "stored"


def stored_fits():
    """A fit of each kind. tests/fitting/stored holds these as each format version wrote them."""
    data, K = plain.trial()
    crosses, F, M = plain.hybrids()
    herd = gpred.simulate_pedigree(60, 3, 3)
    animal = {"id": Random("id", gpred.pedigree_kernel(herd.pedigree))}
    hybrid = {"f": Random("f", F), "m": Random("m", M), "sca": Random(["f", "m"], [F, M])}
    gibbs = {"method": "gibbs", "sampler": {"draws": 12, "burn_in": 2}}
    return {
        "genomic": lambda: gpred.fit(
            "y ~ 1",
            TRAIT.set_index([TRAIT["id"], pd.date_range("2020-01-01", periods=50)]),
            {"id": Random("id", gpred.a_mat(OLD))},
        ),
        "traits": lambda: gpred.fit(
            "y + z ~ x",
            data.assign(id=data["id"].replace("g1", "G1")),
            {"id": Random("id", K), "block": Random("block")},
            weights="w",
        ),
        "hybrids": lambda: gpred.fit("y ~ 1", crosses, hybrid),
        "iterative": lambda: gpred.fit(
            "y ~ 1", herd.records, animal, fix=[1, 1], engine="iterative"
        ),
        "gibbs": lambda: gpred.fit("y ~ 1", data, {"id": Random("id", K)}, **gibbs),
        "arrays": lambda: gpred.fit_arrays(
            TRAIT["y"], None, {"m": (OLD.to_frame().iloc[:, :20], None)}
        ),
    }


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
@pytest.mark.parametrize("name", stored_fits())
def test_a_saved_fit_opens_whole(name, tmp_path):
    fit = stored_fits()[name]()
    fit.save(tmp_path / "first")
    gpred.load_fit(tmp_path / "first").save(tmp_path / "second")
    loaded = gpred.load_fit(tmp_path / "second")
    assert loaded.summary() == fit.summary() and loaded.details == fit.details
    term = fit.terms[0]
    for table in (
        lambda f: f.gebv(),
        lambda f: f.blup(term),
        lambda f: f.trace,
        lambda f: f.wald(),
        lambda f: f.residuals().pipe(pd.DataFrame),
        lambda f: f.matrices.pev(term),
    ):
        pd.testing.assert_frame_equal(
            table(loaded), table(fit), check_index_type=False, check_freq=False
        )
    assert loaded.dropped.to_numpy().tolist() == fit.dropped.to_numpy().tolist()


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
@pytest.mark.parametrize("name", stored_fits())
def test_fits_that_format_version_1_wrote_still_open(name):
    loaded = gpred.load_fit(STORED / f"{name}.v1.gpred")
    wanted = pd.read_csv(STORED / f"{name}.v1.tsv", sep="\t")
    np.testing.assert_allclose(
        loaded.gebv()[["gebv", "pev"]], wanted[["gebv", "pev"]], rtol=1e-6, atol=1e-9
    )


def test_a_fit_that_format_version_2_wrote_still_opens():
    loaded, wanted = gpred.load_fit(STORED / "hybrids.v2.gpred"), stored_fits()["hybrids"]()
    assert loaded.family == "gaussian"
    pd.testing.assert_frame_equal(loaded.gebv(), wanted.gebv(), atol=1e-6)


@pytest.mark.parametrize("name", ["genomic", "pedigree", "single_step"])
def test_kernels_that_format_version_1_wrote_still_open(name):
    kernel = gpred.read_kernel(STORED / f"{name}_kernel.v1.gpred")
    wanted = pd.read_csv(STORED / f"{name}_kernel.v1.tsv", sep="\t", index_col=0)
    assert list(kernel.ids) == list(wanted)
    np.testing.assert_allclose(kernel, wanted, atol=1e-12)


def test_genotypes_that_format_version_1_wrote_still_open():
    wanted = pd.read_csv(STORED / "genotypes.v1.tsv", sep="\t", index_col=0).rename(index=str)
    kernel = gpred.read_kernel(STORED / "genomic_kernel.v1.gpred")
    for genotypes in (gpred.read_genotypes(STORED / "genotypes.v1.gpred"), kernel.genotypes):
        assert (list(genotypes.ids), list(genotypes.markers.index)) == (
            list(wanted.index),
            list(wanted),
        )
        np.testing.assert_array_equal(genotypes, wanted)


def test_a_truncated_or_foreign_file_is_no_fit(tmp_path):
    (tmp_path / "cut").write_bytes((STORED / "genomic.v1.gpred").read_bytes()[:-100])
    gpred.write_kernel(gpred.a_mat(OLD), tmp_path / "kernel.gpred")
    for name, words in (("cut", "truncated"), ("kernel.gpred", "not a fit")):
        with pytest.raises(gpred.InputError, match=words):
            gpred.load_fit(tmp_path / name)


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_a_fit_with_a_part_lost_or_cut_is_refused_or_gives_the_same(tmp_path):
    version, meta, arrays = read_container(STORED / "hybrids.v1.gpred", "fit")
    wanted, refused = gpred.load_fit(STORED / "hybrids.v1.gpred").gebv(), 0
    damaged = [(meta, arrays | {name: array[:-1]}) for name, array in arrays.items()]
    damaged += [
        (meta, arrays | {name: arrays[name] + 10**6}) for name in arrays if "indices" in name
    ]
    damaged += [({k: v for k, v in meta.items() if k != key}, arrays) for key in meta]
    for parts in damaged:
        write_container(tmp_path / "fit", "fit", version, *parts)
        try:
            pd.testing.assert_frame_equal(gpred.load_fit(tmp_path / "fit").gebv(), wanted)
        except gpred.InputError:
            refused += 1
    assert refused > 40
