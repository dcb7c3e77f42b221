"""What every covariance structure must hold to. One that is added to the table is tested here."""

import numpy as np
import pytest

from gpred.covariance.table import STRUCTURES, make_structure

CASES = [
    (name.replace("#", "2"), d) for name in STRUCTURES for d in (1, 5) if d > 1 or "#" not in name
]


@pytest.fixture(params=CASES, ids=str)
def structure(request):
    name, d = request.param
    return make_structure(name, [f"e{at}" for at in range(d)])


def somewhere(structure):
    root = np.random.default_rng(structure.d).normal(size=(structure.d, structure.d + 4))
    return structure.from_matrix(root @ root.T * structure.linked)


def test_the_jacobian_is_the_derivative_of_the_matrix(structure):
    values = somewhere(structure)
    steps = 1e-6 * np.eye(len(values))
    slopes = [(structure.matrix(values + s) - structure.matrix(values - s)) / 2e-6 for s in steps]
    np.testing.assert_allclose(structure.jacobian(values), slopes, atol=1e-7)
    by_entry = np.cos(np.add.outer(*[np.arange(structure.d)] * 2))
    np.testing.assert_allclose(
        structure.gradient(values, by_entry), np.tensordot(slopes, by_entry), atol=1e-6
    )


def test_a_matrix_that_the_structure_can_hold_comes_back(structure):
    sigma = structure.matrix(somewhere(structure))
    np.testing.assert_allclose(structure.matrix(structure.from_matrix(sigma)), sigma, atol=1e-6)
    assert not sigma[~structure.linked].any() and np.linalg.eigvalsh(sigma)[0] > -1e-9


def test_the_start_gives_each_effect_its_share_within_the_bounds(structure):
    deviations = np.arange(1.0, structure.d + 1)
    values = structure.start(0.25) * structure.scale(deviations)
    assert len(set(structure.labels)) == len(values)
    np.testing.assert_allclose(structure.matrix(values).diagonal(), 0.25 * deviations**2)
    assert all(np.linalg.eigvalsh(values[block.parameters])[0] > 0 for block in structure.blocks)
