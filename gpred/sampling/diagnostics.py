"""How far chains can be trusted (Gelman et al. 2013). Draws are chains × draws × parameters."""

import numpy as np


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _variances(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the half chains, and over them all. NaN for a parameter that never moved."""
    n = halves.shape[1]
    within = np.where(
        np.ptp(halves, axis=(0, 1)) > 0, halves.var(axis=1, ddof=1).mean(axis=0), np.nan
    )
    return within, within * (n - 1) / n + halves.mean(axis=1).var(axis=0, ddof=1)


def split_rhat(draws: np.ndarray) -> np.ndarray:
    within, total = _variances(_halves(draws))
    return np.sqrt(total / within)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs for as long as those are positive (Geyer 1992)."""
    halves = _halves(draws)
    chains, n, _ = halves.shape
    within, total = _variances(halves)
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * n, axis=1)) ** 2
    autocovariance = np.fft.irfft(power, axis=1)[:, : n - n % 2].mean(axis=0) / (n - 1)
    correlation = 1 - (within - autocovariance) / total
    pairs = np.minimum.accumulate(correlation[::2] + correlation[1::2], axis=0)
    return chains * n / np.maximum(2 * np.maximum(pairs, 0).sum(axis=0) - 1, 0.5)
