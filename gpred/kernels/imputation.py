"""EM imputation of missing calls from relatives (Poland et al. 2012). It needs no map."""

from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from gpred._resources import require_memory
from gpred.errors import ConvergenceWarning, warn
from gpred.kernels.crossproduct import crossproduct
from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.linalg.dense import chunks, dot, mirror

_TOLERANCE = 2e-3  # Root mean square change of the kernel, as a share of its mean diagonal.
_ROUNDS = 50


def impute_em(design: MarkerMatrix, recentre: bool) -> MarkerMatrix:
    """The design with its missing calls filled in.

    Markers are taken as draws from one normal distribution over individuals, whose covariance is
    the kernel. Each round fills in conditional means, and then estimates the kernel again from
    them and their conditional covariances.
    """
    if not design.gaps.any():
        return design
    genotypes, n, m = design.genotypes, len(design), len(design.used)
    size = 8.0 * n * (genotypes.shape[1] + 4 * n)
    require_memory(size, "EM imputation", "Use impute='mean', or impute beforehand with a map.")
    observed = genotypes.frequencies().to_numpy()[design.used]
    plain = MarkerMatrix(genotypes, "additive", design.used, observed)
    dosages = np.array(genotypes).T
    covariance = crossproduct(plain) * (plain.scale / m) if plain.scale else np.eye(n)
    for _ in range(_ROUNDS):
        previous, covariance = covariance, _round(plain, covariance, dosages)
        change = np.sqrt(np.mean((covariance - previous) ** 2)) / max(previous.trace() / n, 1e-12)
        if change < _TOLERANCE:
            break
    else:
        message = f"EM imputation had not settled in {_ROUNDS} rounds; the last moved {change:.2g}."
        warn(message, ConvergenceWarning)
    filled = replace(genotypes, _calls=dosages, _guessed=False)
    p = filled.frequencies().to_numpy()[design.used] if recentre else design.frequencies
    return replace(design, genotypes=filled, frequencies=p)


def _round(design: MarkerMatrix, covariance: np.ndarray, dosages: np.ndarray) -> np.ndarray:
    """Fill ``dosages`` in place, and return the new covariance."""
    n, m, ploidy = len(design), len(design.used), design.genotypes.ploidy
    variance = max(covariance.trace() / n, 1e-12)
    # A centred kernel claims that calls sum to the known mean, which the constant undoes. The
    # ridge is the noise of a covariance of n individuals that was estimated from m markers.
    padded = covariance + variance
    padded[np.diag_indices(n)] += variance * max(n / m, 1e-3)
    root = lapack.dpotrf(padded.T, lower=True, overwrite_a=True)[0]
    precision = mirror(lapack.dpotri(root, lower=True, overwrite_c=True)[0]).T
    total = np.zeros((n, n), order="F")
    for part in chunks(m, 512):
        absent = design.calls.rounded(design.used[part]) < 0
        values, means = design.columns(part), ploidy * design.frequencies[part]
        pulls = dot(values, precision)
        for j in np.flatnonzero(absent.any(axis=1)):
            gaps = np.flatnonzero(absent[j])
            conditional = np.linalg.inv(precision[np.ix_(gaps, gaps)])
            filled = np.clip(means[j] - conditional @ pulls[j, gaps], 0, ploidy)
            dosages[design.used[part][j], gaps], values[j, gaps] = filled, filled - means[j]
            conditional[np.diag_indices(len(gaps))] -= variance * max(n / m, 1e-3)
            total[np.ix_(gaps, gaps)] += conditional
        blas.dsyrk(1.0, values.T, 1.0, total, lower=True, overwrite_c=True)
    return mirror(total).T / m
