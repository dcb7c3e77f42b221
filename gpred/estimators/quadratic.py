"""The z that maximises g'(z − x) − ½(z − x)'H(z − x), within bounds or semi-definite cones."""

import numpy as np
from scipy.linalg import block_diag, lapack

from gpred.errors import ModelError
from gpred.linalg.dense import dot


def least_eigenvalue(sigma: np.ndarray) -> float:
    return float(sigma[0, 0] if len(sigma) == 1 else np.linalg.eigvalsh(sigma)[0])


def pair_products(S: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """S[a, c]·S[b, d] + S[a, d]·S[b, c] for each two entries (a, b) and (c, d)."""
    first, second = S[a], S[b]
    return first[:, a] * second[:, b] + first[:, b] * second[:, a]


def solve_definite(H: np.ndarray, g: np.ndarray) -> np.ndarray:
    """H⁻¹g, where H may be badly scaled or only semi-definite."""
    if not len(g):
        return g
    lifted = H.copy()
    diagonal = lifted.reshape(-1)[:: len(H) + 1]
    np.maximum(diagonal * (1 + 1e-12), 1e-30, out=diagonal)
    _, solution, failed = lapack.dposv(lifted, g)
    if not failed:
        return solution
    unit = diagonal**-0.5  # Cholesky is blind to scale, and least squares is not.
    return (unit * np.linalg.lstsq(lifted * unit * unit[:, None], (unit * g.T).T)[0].T).T


def within_cone(
    x: np.ndarray,
    g: np.ndarray,
    H: np.ndarray,
    blocks: list[np.ndarray],
    free: np.ndarray,
    is_variance: np.ndarray,
    guess: np.ndarray,
) -> np.ndarray:
    """With z[pattern] semi-definite for each pattern.

    Only the matrices that are not definite at the ``guess``, or turn out not to be, are held in.
    The other parameters are absorbed, which matters with hundreds of them.
    """
    z, held = guess, np.zeros(len(x), dtype=bool)
    while outside := [p for p in blocks if not held[p[0, 0]] and least_eigenvalue(z[p]) <= 0]:
        for pattern in outside:
            held[pattern] = True
        loose = free & ~held
        solved = solve_definite(H[np.ix_(loose, loose)], np.column_stack([H[loose], g[loose]]))
        absorbed = dot(H[:, loose], solved)
        own = [pattern for pattern in blocks if held[pattern[0, 0]]]
        z = x.copy()
        if (free & held).any():
            reduced = g - absorbed[:, -1], H - absorbed[:, :-1]
            z = _by_barrier(x, *reduced, own, free & held, is_variance)
        z[loose] += solved[:, -1] - dot(solved[:, :-1], z - x)
    return z


def _by_barrier(
    x: np.ndarray,
    g: np.ndarray,
    H: np.ndarray,
    blocks: list[np.ndarray],
    free: np.ndarray,
    is_variance: np.ndarray,
) -> np.ndarray:
    """``within_cone`` by a log-determinant barrier."""
    # A variance that is held at zero leaves no inside, so its row takes no part.
    live = [np.flatnonzero(free[p.diagonal()] | (x[p.diagonal()] > 0)) for p in blocks]
    live_blocks = [p[np.ix_(rows, rows)] for p, rows in zip(blocks, live, strict=True)]
    if not (live_blocks := [block for block in live_blocks if free[block].any()]):
        return x.copy()
    pattern = block_diag(*[block + 1 for block in live_blocks]) - 1
    a, b = np.nonzero(np.triu(np.append(free, False)[pattern]))
    moving, twice = pattern[a, b], np.where(a == b, 1.0, 2.0)
    curvature, repeats = H[np.ix_(moving, moving)], np.outer(twice, twice / 2)

    def centre(z: np.ndarray, barrier: float) -> np.ndarray | None:
        """Newton's method at one height of the barrier; None once rounding has the upper hand."""
        for _ in range(60):
            factor, failed = lapack.dpotrf(S := np.append(z, 0.0)[pattern], lower=True)
            if failed or (factor.diagonal() ** 2 < 1e-14 * S.diagonal()).any():
                return None
            root = lapack.dtrtri(factor, lower=True)[0]
            inverse, change = root.T @ root, np.zeros_like(S)
            slope = (g - dot(H, z - x))[moving] + barrier * twice * inverse[a, b]
            bend = pair_products(inverse, a, b) * repeats
            change[a, b] = change[b, a] = step = solve_definite(curvature + barrier * bend, slope)
            inward = np.linalg.eigvalsh(root @ change @ root.T)[0]
            z[moving] += step * (1.0 if inward > -0.9 else -0.9 / inward)
            if abs(slope @ step) < 1e-2 * barrier:
                break
        return z

    starts = (np.where(is_variance, x + 1e-3, x * shrink) for shrink in (0.99, 0.5, 0.0, 1.0))
    inside = (np.where(free, z, x) for z in starts)
    z = next((z for z in inside if least_eigenvalue(np.append(z, 0.0)[pattern]) > 0), None)
    path: list[np.ndarray] = []
    # It starts as high as the gain on offer, so that the first centre is well inside.
    barrier = 10 ** np.ceil(np.log10(max(np.abs(g * x)[moving].max(), 1.0)))
    while z is not None and barrier > 0.5e-10 and (z := centre(z.copy(), barrier)) is not None:
        path.append(z)
        barrier /= 10
    if not path:
        raise ModelError(
            "The fixed entries of a covariance matrix leave its other entries no room to move, as "
            "a correlation of ±1 does. Fix all of that matrix, or less of it."
        )
    for block in live_blocks if len(path) > 2 else []:
        if free[block].all():
            path[-1][block] = _snap(path[-1][block], path[-3][block])
    return path[-1]


def _snap(sigma: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """What fell along with the barrier, which was 100 times higher earlier, is on the boundary."""
    values, vectors = np.linalg.eigh(sigma)
    values[values < 0.2 * np.linalg.eigvalsh(earlier)] = 0
    live = sigma.diagonal() > 0.2 * earlier.diagonal()
    return (vectors * values) @ vectors.T * np.outer(live, live)


def within_bounds(
    x: np.ndarray, g: np.ndarray, H: np.ndarray, lower: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """With z ≥ lower, by an active set."""
    if all(free.tolist()) and all(((z := x + solve_definite(H, g)) > lower).tolist()):
        return z
    z = np.where(free, np.maximum(x, lower), x)
    moving = free & (z > lower)
    for turn in range(10 * len(x) + 10):
        step = np.zeros(len(x))
        step[moving] = solve_definite(H[np.ix_(moving, moving)], (g - H @ (z - x))[moving])
        crossing = np.flatnonzero(moving & (z + step < lower))
        if len(crossing) > 5 and turn < 8 and len(x) > 200:
            # Each solve is costly here, and any that is held wrongly is let go again below.
            z[crossing], moving[crossing] = lower[crossing], False
            continue
        if len(crossing):
            shares = (lower - z)[crossing] / step[crossing]
            first = crossing[np.argmin(shares)]
            z += shares.min() * step
            z[first], moving[first] = lower[first], False
            continue
        z += step
        pull = (g - H @ (z - x)) / np.sqrt(np.maximum(H.diagonal(), 1e-30)) * (free & ~moving)
        if pull.max() <= 1e-10:
            break
        moving[np.argmax(pull)] = True
    return z
