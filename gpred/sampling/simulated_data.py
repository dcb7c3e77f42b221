"""Data drawn from the model itself: effects from their priors, and records from those."""

import numpy as np

from gpred.engines.equations.system import System
from gpred.linalg.dense import psd_factor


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
        x[block.span] = (block.term.kernel.draw(noise) if block.root is None else noise).reshape(
            -1, count
        )
    residual = equations.residual.term
    root = covariance_root(residual.sigma(system.theta))
    errors = root @ rng.standard_normal((residual.q, root.shape[1], count))
    return x, system.design(x) + residual.Z @ errors.reshape(-1, count)
