"""Draws from the model itself: effects from their priors, and data from those."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import cho_solve

from gpred.engines.equations import System
from gpred.kernels.base import IdentityKernel, Kernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.kernels.single_step import SingleStepKernel
from gpred.linalg.dense import dot, psd_factor

_GENOMIC_ROOTS: WeakKeyDictionary[Kernel, np.ndarray] = WeakKeyDictionary()


def _coloured(kernel: Kernel, noise: np.ndarray) -> np.ndarray:
    """A square root of a kernel with a sparse inverse, times columns of standard normals."""
    if isinstance(kernel, IdentityKernel):
        return noise
    if isinstance(kernel, KroneckerKernel):
        table = noise.reshape(len(kernel.first), len(kernel.second), -1)
        for factor in (kernel.first, kernel.second):
            table = (
                _coloured(factor, table.reshape(len(table), -1)).reshape(table.shape).swapaxes(0, 1)
            )
        return table.reshape(noise.shape)
    if not isinstance(kernel, SingleStepKernel):
        return kernel._root_matvec(noise)  # type: ignore[attr-defined]
    # A draw by the pedigree, whose genotyped part is recoloured from A₂₂ to G and passed on.
    if kernel not in _GENOMIC_ROOTS:
        _GENOMIC_ROOTS[kernel] = np.linalg.cholesky(kernel.genomic)
    values, expected = _coloured(kernel.pedigree, noise), kernel._expected_root
    own = cho_solve((expected, True), values[kernel.genotyped])
    genomic = dot(_GENOMIC_ROOTS[kernel], dot(expected.T, own))
    return values + kernel._spread(cho_solve((expected, True), genomic) - own)


def covariance_root(sigma: np.ndarray) -> np.ndarray:
    """A root of a small covariance matrix, whatever the units of its rows."""
    unit = np.sqrt(np.where(sigma.diagonal() > 0, sigma.diagonal(), 1.0))
    return unit[:, None] * psd_factor(sigma / np.outer(unit, unit))


def draw_data(
    system: System, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Columns of unknowns from their priors, with fixed effects of zero, and of their data."""
    equations = system.equations
    x = np.zeros((equations.size, count))
    for block in equations.blocks.values():
        levels = (block.span.stop - block.span.start) // block.term.d
        noise = rng.standard_normal((levels, block.term.d * count))
        x[block.span] = (
            _coloured(block.term.kernel, noise) if block.root is None else noise
        ).reshape(-1, count)
    residual = equations.residual.term
    root = covariance_root(residual.sigma(system.theta))
    errors = root @ rng.standard_normal((residual.q, root.shape[1], count))
    return x, system.design(x) + residual.Z @ errors.reshape(-1, count)
