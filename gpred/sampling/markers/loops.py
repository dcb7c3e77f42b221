"""The sweep over the markers, which is nearly all of a marker model's time.

Calls are a row a marker, as 8-bit dosages or single-precision numbers. Each pass over a row both
takes the last marker's change out of the residuals and multiplies them by the next marker.
"""

import numpy as np

from gpred._jit import jit
from gpred.sampling.markers.vectors import NO_CALL, update_and_multiply

_FAST = {"reassoc", "contract", "nsz"}


@jit(fastmath=_FAST)
def _centred(call: float, mean: np.float32) -> np.float32:
    return np.float32(0) if call == NO_CALL else np.float32(call) - mean


@jit(fastmath=_FAST)
def draw_effects(
    calls: np.ndarray,
    means: np.ndarray,
    gaps: np.ndarray,
    roots: np.ndarray,
    squares: np.ndarray,
    weights: np.ndarray,
    held: np.ndarray,
    sums: np.ndarray,
    variances: np.ndarray,
    sizes: np.ndarray,
    shares: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
    effects: np.ndarray,
    classes: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Draw each marker's class with its effect integrated out, and then the effect.

    The residual variance is 1. Marker j is roots[j] × (calls[j] − means[j]), and in class k its
    effect has the variance variances[j] × sizes[k]. ``sums`` are the weighted residuals, and
    ``held`` is room for one marker. ``chances`` gets each marker's chance of not being in class 0.
    """
    top = len(sizes) - 1
    odds, shrunk = np.empty(top + 1), np.empty(top + 1)
    change = np.float32(0)
    for j in range(len(calls)):
        for k in range(top + 1):
            kept = 1 / (1 + variances[j] * sizes[k] * squares[j])
            shrunk[k], odds[k] = variances[j] * sizes[k] * kept, shares[k] * np.sqrt(kept)
        total = update_and_multiply(calls, j, means[j], gaps[j], weights, held, change, sums)
        data, chosen = total * roots[j] + squares[j] * effects[j], 0
        if top:
            whole = odds[top]  # Against the largest class, so that nothing overflows.
            for k in range(top):
                odds[k] *= np.exp(0.5 * data * data * (shrunk[k] - shrunk[top]))
                whole += odds[k]
            chances[j], place = 1 - odds[0] / whole, uniform[j] * whole
            while chosen < top and place >= odds[chosen]:
                place -= odds[chosen]
                chosen += 1
        new = shrunk[chosen] * data + np.sqrt(shrunk[chosen]) * normal[j]
        change = np.float32((new - effects[j]) * roots[j])
        effects[j], classes[j] = new, chosen
    update_and_multiply(calls, 0, means[0], gaps[0], weights, held, change, sums)


@jit(fastmath=_FAST)
def values_of(calls: np.ndarray, means: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The centred calls times the effects, summed in double precision."""
    out = np.zeros(calls.shape[1])
    for j in range(len(calls)):
        effect, mean = effects[j], means[j]
        if effect != 0:
            for i in range(len(out)):
                out[i] += effect * _centred(calls[j, i], mean)
    return out


@jit(fastmath=_FAST)
def sums_of_squares(
    calls: np.ndarray, means: np.ndarray, weights: np.ndarray, counts: np.ndarray, plain: np.ndarray
) -> np.ndarray:
    """For each marker x: Σ weights x², Σ counts x² and Σ plain x."""
    out = np.empty((3, len(calls)))
    for j in range(len(calls)):
        weighted = counted = total = 0.0
        for i in range(calls.shape[1]):
            x = np.float64(_centred(calls[j, i], means[j]))
            weighted += weights[i] * x * x
            counted += counts[i] * x * x
            total += plain[i] * x
        out[0, j], out[1, j], out[2, j] = weighted, counted, total
    return out
