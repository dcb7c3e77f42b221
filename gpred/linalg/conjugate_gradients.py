"""Preconditioned conjugate gradients, for several right-hand sides at once."""

from collections.abc import Callable

import numpy as np

from gpred._jit import jit
from gpred._resources import in_threads, thread_limit
from gpred.linalg.dense import chunks

Product = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    multiply: Product,
    precondition: Product,
    rhs: np.ndarray,
    units: np.ndarray,
    start: np.ndarray | None = None,
    *,
    tolerance: float,
    rule: str = "residual",
    max_rounds: int,
) -> tuple[np.ndarray, list[float], bool]:
    """The solutions, the worst column's criterion in each round, and whether it was met.

    The "residual" rule is ‖Cx − b‖/‖b‖, and "change" is ‖xᵢ − xᵢ₋₁‖/‖xᵢ‖. Both are taken after each
    unknown is divided by its entry of ``units``. The two products may reuse their output arrays.
    """
    rhs = np.ascontiguousarray(rhs, dtype=float)
    size = _norms(rhs, units)
    x, r = _begin(multiply, rhs, start)
    rounds: list[float] = []
    confirmed, direction, previous = np.inf, np.zeros_like(rhs), np.zeros(rhs.shape[1])
    criterion = _ratio(_norms(r, units), size)
    # A start that already meets the residual rule needs no round. No change has been seen yet.
    active = ~(criterion <= (tolerance if rule == "residual" else 0.0))
    while active.any() and len(rounds) < max_rounds:
        z = precondition(r)
        product = _in_parts(_inner, r, z)
        _in_parts(_turn, direction, z, shared=_ratio(product, previous) * active)
        image = multiply(direction)
        step = _ratio(product, _in_parts(_inner, direction, image)) * active
        left, moved, whole = _in_parts(_advance, x, r, direction, image, units, shared=step) ** 0.5
        previous, remaining = product, _ratio(left, size)
        criterion = remaining if rule == "residual" else _ratio(moved, whole)
        active &= ~((criterion <= tolerance) | (left == 0))
        rounds.append(float(criterion.max()))
        if not np.isfinite(rounds[-1]):
            break
        if rule == "residual" and not active.any():
            # The running residual drifts from the true one, which alone may end the solve.
            np.subtract(rhs, multiply(x), out=r)
            criterion = _ratio(_norms(r, units), size)
            active, previous = ~(criterion <= tolerance), np.zeros_like(previous)
            rounds[-1] = float(criterion.max())
            if rounds[-1] > 0.9 * confirmed:
                break
            confirmed = rounds[-1]
    return x, rounds, not active.any()


def _begin(
    multiply: Product, rhs: np.ndarray, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The best multiple of the start, which is never worse than no start, and its residual."""
    if start is None:
        return np.zeros_like(rhs), rhs.copy()
    start = np.ascontiguousarray(start, dtype=float)
    image = multiply(start)
    multiple = _ratio(_in_parts(_inner, start, rhs), _in_parts(_inner, start, image))
    return multiple * start, rhs - multiple * image


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


def _norms(residuals: np.ndarray, units: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij,i,i->j", residuals, residuals, units, units))


def _in_parts(
    loop: Callable[..., np.ndarray], *arrays: np.ndarray, shared: np.ndarray | None = None
) -> np.ndarray:
    """The sum of a loop's results over ranges of rows, one range a thread."""
    extra = () if shared is None else (shared,)
    if arrays[0].size < 2_000_000:
        return loop(*arrays, *extra)
    parts = chunks(len(arrays[0]), -(-len(arrays[0]) // thread_limit()))
    return np.sum(in_threads(lambda part: loop(*(a[part] for a in arrays), *extra), parts), axis=0)


# Each loop has a branch for a single column, which the compiler can then vectorise by rows.


@jit(fastmath={"contract", "reassoc"})
def _inner(a, b):  # type: ignore[no-untyped-def]
    sums = np.zeros(a.shape[1])
    if a.shape[1] == 1:
        u, v, total = a.ravel(), b.ravel(), 0.0
        for i in range(len(u)):
            total += u[i] * v[i]
        return sums + total
    for i in range(len(a)):
        for c in range(a.shape[1]):
            sums[c] += a[i, c] * b[i, c]
    return sums


@jit(fastmath={"contract"})
def _turn(direction, z, kept):  # type: ignore[no-untyped-def]
    if len(kept) == 1:
        p, v, share = direction.reshape(-1), z.ravel(), kept[0]
        for i in range(len(p)):
            p[i] = v[i] + share * p[i]
        return 0
    for i in range(len(z)):
        for c in range(len(kept)):
            direction[i, c] = z[i, c] + kept[c] * direction[i, c]
    return 0


@jit(fastmath={"contract", "reassoc"})
def _advance(x, r, direction, image, units, step):  # type: ignore[no-untyped-def]
    """Take the step; return the squared norms of the residual, the step and the solution."""
    sums = np.zeros((3, len(step)))
    if len(step) == 1:
        xs, rs, p, q = x.reshape(-1), r.reshape(-1), direction.ravel(), image.ravel()
        length, left, moved, whole = step[0], 0.0, 0.0, 0.0
        for i in range(len(xs)):
            xs[i] += length * p[i]
            rs[i] -= length * q[i]
            inverse = 1.0 / units[i]
            left += (rs[i] * units[i]) ** 2
            moved += (length * p[i] * inverse) ** 2
            whole += (xs[i] * inverse) ** 2
        sums[0, 0], sums[1, 0], sums[2, 0] = left, moved, whole
        return sums
    for i in range(len(x)):
        inverse = 1.0 / units[i]
        for c in range(len(step)):
            x[i, c] += step[c] * direction[i, c]
            r[i, c] -= step[c] * image[i, c]
            sums[0, c] += (r[i, c] * units[i]) ** 2
            sums[1, c] += (step[c] * direction[i, c] * inverse) ** 2
            sums[2, c] += (x[i, c] * inverse) ** 2
    return sums
