"""What every covariance structure must hold to. One that is added to the table is tested here."""

import json
from itertools import product

import numpy as np
import pytest

from gpred.covariance.autoregressive import Autoregressive
from gpred.covariance.table import STRUCTURES, make_structure, stored_structure
from tests.examples.structure import Uniform

CASES = [
    (name.replace("#", "2"), d)
    for name in [*STRUCTURES, "uniform"]
    for d in (1, 5)
    if d > 1 or "#" not in name
]


@pytest.fixture(params=[*CASES, ("ar1", 5)], ids=str)
def structure(request, monkeypatch):
    name, d = request.param
    monkeypatch.setitem(STRUCTURES, "uniform", Uniform)
    if name == "ar1":
        return Autoregressive({"row": [1, 1, 2, 2, 5], "col": [1, 2, 1, 3, 2]})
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
    own_variances = len(structure.labels) >= structure.d  # Otherwise the effects share one.
    deviations = np.arange(1.0, structure.d + 1) if own_variances else np.full(structure.d, 2.0)
    values = structure.start(0.25) * structure.scale(deviations)
    assert len(set(structure.labels)) == len(values)
    np.testing.assert_allclose(structure.matrix(values).diagonal(), 0.25 * deviations**2)
    assert all(np.linalg.eigvalsh(values[block.parameters])[0] > 0 for block in structure.blocks)


def test_the_bounds_allow_only_covariance_matrices(structure):
    """At the far corners: each block is small or large, and each other parameter at a limit."""
    values, rng = somewhere(structure), np.random.default_rng(0)
    least, most = structure.limits.clip(-1e3, 1e3)
    assert (least < 0).all() and (most > 0).all()
    for size, _ in product([1e-3, 1e3], range(20)):
        corner = np.where(rng.random(len(values)) < 0.5, least, most)
        for block in structure.blocks:
            corner[block.parameters] = size * values[block.parameters]
        eigenvalues = np.linalg.eigvalsh(structure.matrix(corner))
        assert eigenvalues[0] > -1e-12 * eigenvalues[-1]


def test_it_is_unstructured_only_if_each_entry_is_a_parameter(structure):
    """EM and the samplers would otherwise give wrong answers."""
    if structure.is_unstructured:
        values = np.arange(1.0, len(structure.labels) + 1)
        sigma = structure.matrix(values)
        assert sorted(sigma[np.triu(structure.linked)]) == list(values)
        for block, effects in zip(structure.blocks, structure.groups, strict=True):
            np.testing.assert_array_equal(values[block.parameters], sigma[np.ix_(effects, effects)])


def test_the_shortcuts_agree_with_the_jacobian(structure):
    values, rng = somewhere(structure), np.random.default_rng(0)
    J, rows = structure.jacobian(values), rng.normal(size=(4, structure.d))
    level, effect = rng.integers(4, size=9), rng.integers(structure.d, size=9)
    np.testing.assert_allclose(
        structure.products(values, rows, level, effect), (rows @ J)[:, level, effect].T, atol=1e-12
    )
    np.testing.assert_allclose(
        np.tensordot(structure.radial(values), J, 1), structure.matrix(values), atol=1e-12
    )
    np.testing.assert_allclose(np.tensordot(structure.idle(values), J, 1), 0, atol=1e-12)
    assert np.linalg.matrix_rank(J.reshape(len(J), -1)) == len(values) - structure.redundancy


def test_it_is_stored_and_made_again(structure):
    again = stored_structure(json.loads(json.dumps(structure.stored_form())))
    assert again.names("term") == structure.names("term")
    np.testing.assert_array_equal(
        *(each.matrix(somewhere(structure)) for each in (again, structure))
    )
