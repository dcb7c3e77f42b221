import numpy as np
import pytest

import gpred

GENETIC, RESIDUAL = np.array([[1, -0.6], [-0.6, 2]]), np.array([[3, 1], [1, 1]])


def test_the_population_has_the_stated_structure_and_covariances():
    population = gpred.simulate_pedigree(
        40_000, 8, 5, genetic=GENETIC, residual=RESIDUAL, missing_records=0.25
    )
    pedigree, records = population.pedigree, population.records
    born, values = pedigree.sire >= 0, population.breeding_values.to_numpy()
    assert pedigree.summary()[["sires", "founders", "max_depth"]].tolist() == [35, 5000, 7]
    assert not np.intersect1d(pedigree.sire[born], pedigree.dam[born]).size
    assert records[["y1", "y2"]].isna().mean().tolist() == pytest.approx([0.25, 0.25], abs=0.01)

    F = pedigree.inbreeding().to_numpy()
    sampling = values - (values[pedigree.sire] + values[pedigree.dam]) / 2
    sampling /= np.sqrt(0.5 - (F[pedigree.sire] + F[pedigree.dam]) / 4)[:, None]
    np.testing.assert_allclose(np.cov(sampling[born].T), GENETIC, atol=0.04)
    np.testing.assert_allclose((records[["y1", "y2"]] - values).dropna().cov(), RESIDUAL, atol=0.08)


def test_the_seed_decides_everything():
    first, again, other = (gpred.simulate_pedigree(2001, herds=4, seed=s) for s in (1, 1, 2))
    assert first.records.equals(again.records) and not first.records.equals(other.records)
    assert list(first.records) == ["id", "generation", "herd", "y"] and len(first.pedigree) == 2001


@pytest.mark.parametrize(
    "wrong",
    [
        {"generations": 0},
        {"sires": 101},
        {"genetic": -1},
        {"genetic": [[1, 2], [2, 1]], "residual": RESIDUAL},
        {"genetic": GENETIC},
        {"missing_dams": 20},
    ],
)
def test_an_impossible_population_is_refused(wrong):
    with pytest.raises(gpred.InputError):
        gpred.simulate_pedigree(2000, **wrong)


def test_markers_are_inherited_and_make_the_trait():
    made = gpred.simulate_pedigree(1200, 3, 20, markers=700, genotyped=1, genetic=2.0)
    assert gpred.parent_conflicts(made.pedigree, made.genotypes, max_rate=0).empty
    G, A = np.array(gpred.a_mat(made.genotypes)), np.array(gpred.pedigree_kernel(made.pedigree))
    assert abs(np.polyfit(A.ravel(), G.ravel(), 1)[0] - 1) < 0.15
    calls, values = np.column_stack([np.ones(1200), made.genotypes]), made.breeding_values["y"]
    np.testing.assert_allclose(calls @ np.linalg.lstsq(calls, values)[0], values, atol=1e-8)
    assert abs(values[:400].var() - 2) < 1e-8
    some = gpred.simulate_pedigree(1200, 3, 20, markers=20).genotypes
    assert len(some) == 120 and set(made.pedigree.ids[made.pedigree.sire[400:]]) <= set(some.ids)
