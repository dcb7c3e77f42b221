"""What a kernel says of itself holds for its matrix, whatever its class."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.kernels.blocks import BlockKernel
from gpred.kernels.identity import IdentityKernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.kernels.padded import PaddedKernel

GENOTYPES = gpred.simulate_genotypes(6, 40, seed=2)
G, SITES = gpred.a_mat(GENOTYPES), IdentityKernel(["a", "b", "c"])
A = gpred.pedigree_kernel(
    pd.DataFrame({"id": [*G.ids, "kid"], "sire": [0] * 6 + [G.ids[0]], "dam": 0})
)
H, CHECKS = gpred.single_step_kernel(A, G), pd.Index(["check"], dtype=object)
# Each kernel, and the number of its sets of related levels.
KERNELS = {
    "identity": (SITES, 3),
    "genomic": (G, 1),
    "blocks": (BlockKernel(G.ids, [np.eye(2) + 1, np.eye(4) + 2]), 2),
    "lines in sites": (KroneckerKernel(G, SITES), 3),
    "sites of lines": (KroneckerKernel(SITES, G), 3),
    "in sites and years": (KroneckerKernel(KroneckerKernel(G, SITES), SITES), 9),
    "crosses": (KroneckerKernel(G, A), 1),
    "diallel": (KroneckerKernel(SITES, SITES, 1), 1),
    "padded": (PaddedKernel(H, CHECKS), 1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_separate_sets_make_up_the_matrix(name):
    kernel, count = KERNELS[name]
    levels = np.random.default_rng(0).permutation(np.arange(len(kernel)).repeat(2))
    sets, within, at = kernel.separate(levels)
    related = 1.0 if within is None else within.block(at, at)
    np.testing.assert_allclose(np.equal.outer(sets, sets) * related, kernel.block(levels, levels))
    assert len(set(sets)) == count


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_is_made_again_from_its_parts(name):
    kernel = KERNELS[name][0]
    again = kernel.with_parts([gpred.as_kernel(2 * part.to_frame()) for part in kernel.parts])
    assert again.ids.equals(kernel.ids)
    np.testing.assert_allclose(again, 2 ** len(kernel.parts) * np.array(kernel), atol=1e-12)


def test_unrelated_levels_hide_neither_genotypes_nor_pedigree():
    for known, pedigree, genotypes in [(G, None, GENOTYPES), (A, A, None), (H, A, GENOTYPES)]:
        for kernel in (known, PaddedKernel(known, CHECKS)):
            assert kernel.known is known and len(kernel.unrelated) == len(kernel) - len(known)
            assert kernel.pedigree_part is pedigree and kernel.held_genotypes is genotypes


def test_marker_matrices_multiply_to_the_kernel_with_new_individuals_too():
    kernel = G.extend(gpred.simulate_genotypes(3, 40, seed=2), 0.1)
    old, new = kernel.marker_matrices()
    W = np.vstack([each.times(np.eye(len(old.used))) for each in (old, new)])
    np.testing.assert_allclose(W @ W.T / old.scale, kernel, atol=1e-12)
    assert not H.marker_matrices() and not gpred.gaussian_kernel(GENOTYPES).marker_matrices()
