"""The compiled loops of the blocked Gibbs sampler.

They keep the residuals e up to date in place of a coefficient matrix. ``design`` is the transposed
design by rows, ``prior`` is K⁻¹ and ``weights`` is R⁻¹, each as (starts, indices, values).
"""

import numpy as np

from gpred._jit import jit

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@jit(fastmath={"contract"})
def level_information(design: Rows, weights: Rows, d: int) -> np.ndarray:
    """The d × d diagonal blocks of W'R⁻¹W."""
    (starts, records, values), (r_starts, r_records, r_values) = design, weights
    out, work = np.zeros(((len(starts) - 1) // d, d, d)), np.zeros(len(r_starts) - 1)
    for level in range(len(out)):
        for a in range(d):
            row = level * d + a
            for at in range(starts[row], starts[row + 1]):
                work[records[at]] = values[at]
            for b in range(a + 1):
                total = 0.0
                for at in range(starts[level * d + b], starts[level * d + b + 1]):
                    for pair in range(r_starts[records[at]], r_starts[records[at] + 1]):
                        total += values[at] * r_values[pair] * work[r_records[pair]]
                out[level, a, b] = out[level, b, a] = total
            for at in range(starts[row], starts[row + 1]):
                work[records[at]] = 0.0
    return out


@jit(fastmath={"contract"}, inline="always")
def _weighted_sum(design: Rows, weights: Rows, diagonal: bool, e: np.ndarray, row: int) -> float:
    """One entry of W'R⁻¹e."""
    (starts, records, values), (r_starts, r_records, r_values) = design, weights
    total = 0.0
    for at in range(starts[row], starts[row + 1]):
        record = records[at]
        if diagonal:
            total += values[at] * r_values[record] * e[record]
        else:
            for pair in range(r_starts[record], r_starts[record + 1]):
                total += values[at] * r_values[pair] * e[r_records[pair]]
    return total


@jit(fastmath={"contract"})
def draw_single_effects(
    design: Rows,
    weights: Rows,
    prior: Rows,
    prior_diagonal: np.ndarray,
    information: np.ndarray,
    loading: float,
    a: np.ndarray,
    e: np.ndarray,
    noise: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> float:
    """``draw_correlated_effects`` for one effect a level."""
    (starts, records, values), (p_starts, p_levels, p_values) = design, prior
    diagonal, trace = len(weights[2]) == len(e), 0.0
    for level in range(len(a)):
        pull = 0.0
        for at in range(p_starts[level], p_starts[level + 1]):
            pull += p_values[at] * a[p_levels[at]]
        data = loading * _weighted_sum(design, weights, diagonal, e, level)
        known = loading * loading * information[level]
        variance = 1.0 / (known + prior_diagonal[level])
        shift = (data - pull) * variance
        mean, step = a[level] + shift, shift + noise[level] * np.sqrt(variance)
        trace += known * variance - mean * (data - known * shift)
        if len(first):
            first[level] += loading * mean
            second[level] += loading * loading * (mean * mean + variance)
        a[level] += step
        for at in range(starts[level], starts[level + 1]):
            e[records[at]] -= values[at] * loading * step
    return trace


@jit(fastmath={"contract"})
def draw_correlated_effects(
    design: Rows,
    weights: Rows,
    prior: Rows,
    prior_diagonal: np.ndarray,
    information: np.ndarray,
    loading: np.ndarray,
    a: np.ndarray,
    e: np.ndarray,
    noise: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray:
    """Draw the whitened effects a of each level together, given all else.

    The conditional mean and second moment of u = Λa are added to ``first`` and ``second``, unless
    those are empty; they vary less than the draws do. Returned in the same way is an estimate of
    qI − a'K⁻¹a, to which a level without records adds no noise.
    """
    (starts, records, values), (p_starts, p_levels, p_values) = design, prior
    d, diagonal = len(loading), len(weights[2]) == len(e)
    trace = np.zeros((d, d))
    known = np.empty((d, d))
    root = np.zeros((d, d))
    inverse = np.zeros((d, d))
    half, variance = np.empty((d, d)), np.empty((d, d))
    raw, data, pull, shift, step = np.empty(d), np.empty(d), np.empty(d), np.empty(d), np.empty(d)
    for level in range(len(a)):
        for i in range(d):
            raw[i], pull[i] = _weighted_sum(design, weights, diagonal, e, level * d + i), 0.0
        for at in range(p_starts[level], p_starts[level + 1]):
            for i in range(d):
                pull[i] += p_values[at] * a[p_levels[at], i]
        for i in range(d):
            data[i] = 0.0
            for j in range(d):
                data[i] += loading[j, i] * raw[j]
                half[i, j] = 0.0
                for k in range(d):
                    half[i, j] += information[level, i, k] * loading[k, j]
        for i in range(d):  # Λ'DΛ, and a row of the Cholesky factor and of its inverse.
            for j in range(i + 1):
                total = 0.0
                for k in range(d):
                    total += loading[k, i] * half[k, j]
                known[i, j] = known[j, i] = total
                for k in range(j):
                    total -= root[i, k] * root[j, k]
                root[i, j] = (
                    total * inverse[j, j] if j < i else np.sqrt(total + prior_diagonal[level])
                )
            inverse[i, i] = 1.0 / root[i, i]
            for j in range(i):
                total = 0.0
                for k in range(j, i):
                    total -= root[i, k] * inverse[k, j]
                inverse[i, j] = total * inverse[i, i]
        for i in range(d):
            shift[i] = step[i] = 0.0
            for j in range(d):
                variance[i, j] = 0.0
                for k in range(max(i, j), d):
                    variance[i, j] += inverse[k, i] * inverse[k, j]
                shift[i] += variance[i, j] * (data[j] - pull[j])
                step[i] += inverse[j, i] * noise[level, j]
            step[i] += shift[i]
        for i in range(d):
            for j in range(d):
                left = data[j]
                for k in range(d):
                    trace[i, j] += variance[i, k] * known[k, j]
                    left -= known[j, k] * shift[k]
                trace[i, j] -= (a[level, i] + shift[i]) * left
        if len(first):
            for i in range(d):
                raw[i] = 0.0
                for j in range(d):
                    raw[i] += loading[i, j] * (a[level, j] + shift[j])
                    half[i, j] = 0.0
                    for k in range(d):
                        half[i, j] += loading[i, k] * variance[k, j]
                first[level * d + i] += raw[i]
            for i in range(d):
                for j in range(d):
                    total = raw[i] * raw[j]
                    for k in range(d):
                        total += half[i, k] * loading[j, k]
                    second[(level * d + i) * d + j] += total
        for i in range(d):
            a[level, i] += step[i]
            change = 0.0
            for j in range(d):
                change += loading[i, j] * step[j]
            for at in range(starts[level * d + i], starts[level * d + i + 1]):
                e[records[at]] -= values[at] * change
    return trace
