"""What genotypes take off the error variances that the pedigree leaves.

All the records are summed up as one weighted record for each genotyped animal. The ratio of its
error under G* to that under A₂₂ is then applied to its error in the whole pedigree, and passed on
to its relatives. All is in units of the genetic variance.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gpred.data.pedigree_passes import depths
from gpred.errors import ConvergenceError
from gpred.kernels.bases import base_columns, descent
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.single_step_base import SingleStep
from gpred.kernels.single_step_packed import PackedSingleStep
from gpred.linalg.conjugate_gradients import conjugate_gradients
from gpred.prediction.approximate.families import Families

_KNOWN = 1e8  # Information that leaves no error.
_SIMULATED = 160_000  # Records, at the least, in as many sets as that takes.
_LANES = 8  # The sets that one pass over the genotypes serves.


class Genomic:
    """G* within the base populations, which is G* − QD' − DQ'. ``prior`` is that of all levels."""

    def __init__(self, kernel: SingleStep, prior: np.ndarray) -> None:
        self.kernel, self.prior, at = kernel, prior[: len(kernel)], kernel.genotyped
        parts = [(Q[at], D[at]) for Q, D in base_columns(kernel, descent(kernel.pedigree))]
        self.Q, self.D = np.concatenate([np.empty((2, len(at), 0)), *parts], axis=2)
        shares, gamma = self.Q.mean(axis=0), kernel.pedigree.gamma
        # Its mean, less that of the pedigree's relationships.
        self.excess = kernel.mean_excess + shares @ (gamma @ shares - 2 * self.D.mean(axis=0))

    def of_bases(self, columns: np.ndarray) -> np.ndarray:
        """(QD' + DQ') @ columns."""
        return self.Q @ (self.D.T @ columns) + self.D @ (self.Q.T @ columns)


def with_genotypes(
    genomic: Genomic,
    families: Families,
    information: np.ndarray,
    errors: np.ndarray,
) -> np.ndarray:
    """Everyone's error variances, from ``errors`` by the pedigree alone."""
    kernel, pedigree, genotyped = genomic.kernel, families.pedigree, genomic.kernel.genotyped
    ancestry, at = pedigree.ancestry(genotyped)
    relatives = Families(ancestry)
    weights = _equivalent_records(relatives, len(ancestry), at, errors[genotyped])
    if (within := kernel.genomic_matrix()) is not None:
        expected = _errors(pedigree.block(genotyped, genotyped), weights[at])
        if kernel.metafounders:
            within = within - np.hstack([genomic.Q, genomic.D]) @ np.vstack(
                [genomic.D.T, genomic.Q.T]
            )
        ratios = _errors(within, weights[at]) / expected
    else:
        ratios = _calibrated_ratios(genomic, pedigree, relatives, at, weights)
    # Of another's error, genotypes can shrink only the part that knowing the genotyped would end.
    known = information.copy()
    known[genotyped] = _KNOWN
    floor = np.minimum(families.variances(known), errors)
    shared = _weighted_means(pedigree, known, genotyped, ratios, errors[genotyped])
    found = floor + shared * (errors - floor)
    found[genotyped] = ratios * errors[genotyped]
    return found


def _equivalent_records(
    relatives: Families, size: int, at: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The information on those ``at`` these positions that alone gives them these errors."""
    weights = np.zeros(size)
    for _ in range(12):  # In part steps, since relatives all move at once.
        gap = 1 / wanted - 1 / relatives.variances(weights)[at]
        weights[at] = np.maximum(weights[at] + 0.6 * gap, 0.0)
    return weights


def _errors(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The diagonal of (K⁻¹ + diag(weights))⁻¹, for a K that may be singular."""
    scaled = covariance * np.sqrt(weights)[:, None]
    records = scaled * np.sqrt(weights)
    records[np.diag_indices(len(records))] += 1.0
    half = solve_triangular(cholesky(records, lower=True, overwrite_a=True), scaled, lower=True)
    return covariance.diagonal() - np.einsum("ij,ij->j", half, half)


def _weighted_means(
    pedigree: PedigreeKernel,
    known: np.ndarray,
    genotyped: np.ndarray,
    ratios: np.ndarray,
    sizes: np.ndarray,
) -> np.ndarray:
    """Each one's mean of the ratios, as its value is regressed on those of the genotyped."""
    values, out = np.zeros((2, len(known), 1, 2))
    values[genotyped, 0] = _KNOWN * np.column_stack([ratios * sizes, sizes])
    pedigree.precision_operator().preconditioner(known[:, None, None])(values, out)
    return np.divide(out[:, 0, 0], out[:, 0, 1], out=np.ones(len(out)), where=out[:, 0, 1] > 0)


def _calibrated_ratios(
    within: Genomic,
    pedigree: PedigreeKernel,
    relatives: Families,
    at: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """With no matrix: the errors made on simulated records, smoothed by a regression.

    A few simulations say little of one animal, but much of thousands that are alike. The curve is
    for an animal's error without its own record, so that one with many daughters needs no curve.
    """
    ancestry, genotyped = relatives.pedigree, within.kernel.genotyped
    own, expected, genomic = weights[at], ancestry.diagonal()[at], within.prior[genotyped]
    errors = relatives.variances(weights)[at]
    without = 1 / (1 / errors - own)
    # Once markers have explained most of the variance, relatives count as at a lower heritability.
    weaker = 1 / (1 / relatives.variances(0.3 * weights)[at] - 0.3 * own)
    depth = depths(ancestry.sire, ancestry.dam)[1][at]
    excess = np.append(within.prior - pedigree.diagonal(), 0.0)
    sire, dam = pedigree.sire[genotyped], pedigree.dam[genotyped]
    features = np.column_stack(
        [
            excess[sire] / expected,
            excess[dam] / expected,
            np.log(np.maximum(genomic, 1e-6) / expected),
            np.log(without / expected),
            np.log(weaker / without),
            own / (1 + own),
            depth / max(depth.max(), 1.0),
        ]
    )
    features = np.column_stack([np.ones(len(own)), features - features.mean(axis=0)])
    squares, slopes = _simulated_squares(within, own, genomic), np.zeros(features.shape[1])
    for _ in range(30):  # Fisher's scoring for squares whose variance goes as their mean squared.
        alone = without * np.exp(features @ slopes)
        fitted = alone / (1 + own * alone)
        design = features * (fitted / alone)[:, None]
        curvature = design.T @ design + 1e-3 * np.eye(len(slopes))
        slopes += np.linalg.solve(curvature, design.T @ (squares / fitted - 1)).clip(-1, 1)
    return fitted / errors


def _simulated_squares(within: Genomic, weights: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Each genotyped animal's mean squared error, for values from G* and records of them."""
    kernel, bases = within.kernel, slice(within.kernel.metafounders)
    assert isinstance(kernel, PackedSingleStep)
    rng, root, mixture = np.random.default_rng(0), kernel.root(), kernel.mixture
    passes = min(-(-_SIMULATED // (_LANES * len(weights))), 8)
    draws = (root.matvec(rng.standard_normal((root.rank, _LANES))) for _ in range(passes))
    true = np.hstack([values[kernel.genotyped] - within.Q @ values[bases] for values in draws])
    scales, totals = np.sqrt(weights)[:, None], 1 + weights * diagonal

    def related(columns: np.ndarray) -> np.ndarray:
        genomic = mixture.genomic_times(mixture.markers, columns) - within.of_bases(columns)
        return genomic + mixture.blend * kernel.expected.times(columns)

    solved, _, converged = conjugate_gradients(
        lambda x: x + scales * related(scales * x),
        lambda residuals: residuals / totals[:, None],
        scales * true + rng.standard_normal(true.shape),
        totals**-0.5,
        tolerance=5e-3,
        max_rounds=1000,
    )
    if not converged:
        raise ConvergenceError("The genomic reliabilities did not converge. Give pev=False.")
    return ((related(scales * solved) - true) ** 2).mean(axis=1)
