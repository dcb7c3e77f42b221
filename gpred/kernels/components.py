"""Principal components of genotypes, or of any kernel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import eigh, qr

from gpred.data.genotypes import GenotypesLike
from gpred.errors import InputError, warn
from gpred.kernels.base import Kernel
from gpred.kernels.marker import marker_kernel
from gpred.linalg.dense import dot

_EXACT_UP_TO = 1000
_STEPS = 40
_TOLERANCE = 1e-3  # Of each residual, as a share of its eigenvalue.


@dataclass(frozen=True, eq=False)
class PrincipalComponents:
    """What ``gpred.principal_components`` returns.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each individual, and the columns PC1, PC2, …, whose sums of squares are the
        eigenvalues.
    explained : pandas.Series
        Each component's share of the variance.
    """

    scores: pd.DataFrame
    explained: pd.Series


def principal_components(source: Kernel | GenotypesLike, count: int = 10) -> PrincipalComponents:
    """Find the leading principal components, which show the structure of a population.

    Parameters
    ----------
    source : Kernel, Genotypes, pandas.DataFrame or array
        A kernel, or genotypes, whose additive kernel is then used.
    count : int, default 10
        The number of components.

    Returns
    -------
    PrincipalComponents
        The individuals' scores, and the variance that each component explains.

    Examples
    --------
    >>> import gpred
    >>> genotypes = gpred.as_genotypes([[0, 2], [1, 1], [2, 0]], ["A", "B", "C"], coding="dosage")
    >>> gpred.principal_components(genotypes, 1).explained.round(2).tolist()
    [1.0]
    """
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count}.")
    kernel = source if isinstance(source, Kernel) else marker_kernel(source)
    n = len(kernel)
    count = min(count, n)
    if n <= max(_EXACT_UP_TO, 20 * count):
        matrix = _centred(_centred(np.array(kernel)).T)
        values, vectors = eigh(matrix, subset_by_index=[n - count, n - 1], check_finite=False)
    else:
        values, vectors = _block_lanczos(kernel, count)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    vectors = vectors * np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    total = kernel.diagonal().sum() - kernel.matvec(np.ones(n)).sum() / n
    names = [f"PC{number}" for number in range(1, count + 1)]
    return PrincipalComponents(
        pd.DataFrame(vectors * np.sqrt(values), index=kernel.ids.rename("id"), columns=names),
        pd.Series(values / total if total > 0 else 0.0, index=names, name="explained"),
    )


def _centred(columns: np.ndarray) -> np.ndarray:
    return columns - columns.mean(axis=0)


def _block_lanczos(kernel: Kernel, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A product with many vectors reads the kernel once, so it costs little more than one."""
    n, width = len(kernel), 8 * ((count + 13) // 8)
    steps = min(_STEPS, n // width)
    basis, images = np.empty((2, width * steps, n)).transpose(0, 2, 1)
    projected = np.zeros((width * steps, width * steps))
    block = _centred(np.random.default_rng(0).standard_normal((n, width)))
    for size in range(width, width * steps + 1, width):
        old, new = basis[:, : size - width], slice(size - width, size)
        for _ in range(2):  # Twice, since a kernel of low rank leaves only rounding errors.
            block = qr(block - dot(old, dot(old.T, block)), mode="economic", check_finite=False)[0]
        basis[:, new] = block
        images[:, new] = block = _centred(kernel.matvec(_centred(block)))
        projected[new, :size] = dot(block.T, basis[:, :size])
        values, rotation = eigh(projected[:size, :size], subset_by_index=[size - count, size - 1])
        vectors = dot(basis[:, :size], rotation)
        residuals = np.linalg.norm(dot(images[:, :size], rotation) - vectors * values, axis=0)
        if (residuals <= _TOLERANCE * np.maximum(values, 1e-9 * values[-1])).all():
            break
    else:
        warn("The last principal components are approximate: their variances are nearly equal.")
    return values, vectors
