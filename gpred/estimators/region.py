"""Where the parameters may go, and the best step that stays there.

This is gpred's one boundary rule. A step maximises the quadratic model of the likelihood over the
region itself, so a variance lands exactly on zero, a covariance matrix exactly on singularity, and
either leaves again as soon as the score points inward. An x is a θ in units of the model's
``scale``.
"""

import numpy as np
from scipy.linalg import null_space

from gpred.estimators.quadratic import least_eigenvalue, within_bounds, within_cone
from gpred.linalg.dense import dot
from gpred.model.model import Model

_WITHIN = 1 - 1e-4  # At a limit itself, such as a correlation of 1, Σ is singular.


class Region:
    def __init__(self, model: Model, free: np.ndarray, constrain: bool = True) -> None:
        self.free, self.constrain, self.scale = free, constrain, model.scale
        self.blocks, self.is_variance = model.blocks, model.is_variance
        self.lone = bool(self.is_variance.all())  # No covariances, so the region is a box.
        self.is_residual = np.zeros(len(free), dtype=bool)
        if model.residual is not None:
            self.is_residual[model.residual.parameters] = True
        self._scales, self._all_free = self.scale * self.scale[:, None], bool(free.all())
        self._curved = [term for term in model.components if not term.covariance.is_unstructured]
        self._idle = model.idle
        self._least, self._most = np.full(len(free), -np.inf), np.full(len(free), np.inf)
        if self._curved:
            self._least, self._most = model.limits * _WITHIN / self.scale
        self._free_residual = self.is_residual & self.is_variance & free

    def floors(self, floor: float) -> np.ndarray:
        """The least residual, for an engine that cannot take it to zero."""
        return floor * self._free_residual

    def is_inside(self, x: np.ndarray) -> bool:
        return all(least_eigenvalue(x[b]) > 0 for b in self.blocks if self.free[b].all())

    def is_open(self, x: np.ndarray, margin: float) -> bool:
        """A quick test that x can move in every direction. False leaves that undecided."""
        return self.lone and self._all_free and min(x.tolist()) > margin

    def step(
        self,
        theta: np.ndarray,
        score: np.ndarray,
        information: np.ndarray,
        floor: float,
        wary: bool,
        positive: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """The θ that a step with this curvature aims at, and its length in standard errors."""
        x, H = theta / self.scale, information * self._scales
        # Far from the optimum the quadratic model overshoots, and beside a residual of zero ML has
        # a spike to fall onto. So the residual, and if wary any large matrix, shrinks tenfold at
        # most.
        lower = self.floors(floor)
        if self.lone:
            held = self.free if wary else self._free_residual
            np.copyto(lower, 0.1 * x, where=held & (x > 2e-3))
        for block in [] if self.lone else self.blocks:
            held_back = (wary or self.is_residual[block[0, 0]]) and self.free[block].all()
            if held_back and least_eigenvalue(x[block]) > 2e-3:
                lower[block] = 0.1 * x[block]
        if positive is not None:
            lower[positive] = 0.1 * x[positive]
        g = score * self.scale
        z = self._best(x, g, H, lower, self.free)
        if self._curved:
            z = self._within_limits(x, g, H, lower, z)
        target, change = z * self.scale, z - x
        # Where rounding has left H indefinite, a negative length must not pass for convergence.
        distance = abs(float(change.dot(H).dot(change))) ** 0.5
        return target if self._all_free else np.where(self.free, target, theta), distance

    def arc(self, theta: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Where a step towards ``target`` ends, once each structure has bent it."""
        end = target.copy()
        for term in self._curved:
            own = term.parameters
            end[own] = term.covariance.arc(theta[own], target[own])
        return end if self._all_free else np.where(self.free, end, target)

    def _within_limits(
        self, x: np.ndarray, g: np.ndarray, H: np.ndarray, lower: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """The best step in which a correlation goes at most four fifths of the way to its limit.

        Those that go further are held there, and let go again if the rest then pull them back.
        """
        low = np.maximum(0.2 * x + 0.8008 * self._least, self._least)
        high = np.minimum(0.2 * x + 0.8008 * self._most, self._most)
        side = np.zeros(len(x))  # At which end each is held.
        for turn in range(len(x) + 20):
            new = (self.free & (z > high)) * 1.0 - (self.free & (z < low))
            # Changing all at once is quick but may go round in circles, which holding ends.
            stays = (side * (g - H.dot(z - x)) >= 0) | (turn >= 20)
            if not new.any() and stays.all():
                break
            side = side * stays + new
            moved = np.select([side > 0, side < 0], [high, low], x)
            z = self._best(moved, g - H.dot(moved - x), H, lower, self.free & (side == 0))
        return z

    def _best(
        self, x: np.ndarray, g: np.ndarray, H: np.ndarray, lower: np.ndarray, free: np.ndarray
    ) -> np.ndarray:
        """The z that maximises g'(z − x) − ½(z − x)'H(z − x), with z − lower semi-definite."""
        if not self.constrain:
            return within_bounds(x, g, H, np.full(len(x), -np.inf), free)
        if self.lone:
            return within_bounds(x, g, H, lower, free)
        z = within_bounds(x, g, H, np.where(self.is_variance, lower, -np.inf), free)
        if all(least_eigenvalue((z - lower)[b]) > -1e-14 for b in self.blocks):
            return z
        constraints = self.blocks, free, self.is_variance
        return lower + within_cone(x - lower, g, H, *constraints, guess=z - lower)

    def boundary(self, x: np.ndarray) -> np.ndarray:
        """Free variances at zero, and free covariances that make their matrix singular."""
        if self.lone:
            return (x <= 0) & self.free & self.constrain
        flags = (x <= self._least) | (x >= self._most)
        for block in self.blocks if self.constrain else []:
            zero = x[block.diagonal()] <= 0
            flags[block[zero]] = True
            involved = np.abs(_null_vectors(x[block])).max(axis=1, initial=0) > 1e-6
            pairs = np.outer(involved, involved) & ~np.eye(len(block), dtype=bool)
            flags[block[pairs]] = True
        return flags & self.free

    def _by_term(self, theta: np.ndarray, reported: bool) -> np.ndarray:
        """The curved structures' ``idle`` changes or ``conventions``, as unit rows in x's units.

        One that involves a fixed parameter is no freedom, and is left out.
        """
        every = self._idle(theta, reported) * (self.scale if reported else 1 / self.scale)
        sizes = np.linalg.norm(every, axis=1)
        keep = (sizes > 0) & (np.abs(every[:, ~self.free]).sum(axis=1) <= 1e-9 * sizes)
        return every[keep] / sizes[keep, None]

    def stiffness(self, theta: np.ndarray, information: np.ndarray) -> np.ndarray:
        """What to add to an information so that steps do not wander where nothing changes."""
        idle, diagonal = self._by_term(theta, False), (information * self._scales).diagonal()
        return dot(idle.T * np.maximum(idle**2 @ diagonal, 1e-6), idle) / self._scales

    def directions(self, x: np.ndarray, reported: bool = False) -> np.ndarray:
        """A basis of the changes to x that keep it on its boundaries, and that change V.

        With ``reported``, they keep it in the form in which it is reported too.
        """
        movable, normals = self.constraints(x, reported)
        basis = np.eye(len(x))[:, movable]
        return basis @ null_space(normals[:, movable]) if len(normals) else basis

    def constraints(self, x: np.ndarray, reported: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The parameters that ``directions`` move, and in rows what those are orthogonal to."""
        if self.lone:
            return self.free & (x > 0) if self.constrain else self.free, np.zeros((0, len(x)))
        movable = self.free & (self._least < x) & (x < self._most)
        normals = list(self._by_term(x * self.scale, reported))
        for block in self.blocks if self.constrain else []:
            movable[block[x[block.diagonal()] <= 0]] = False
            null = _null_vectors(x[block]).T
            normals += [
                np.bincount(block.ravel(), np.outer(u, v).ravel(), len(x))
                for u in null
                for v in null
            ]
        return movable, np.reshape(normals, (-1, len(x)))


def _null_vectors(sigma: np.ndarray) -> np.ndarray:
    """The combinations of the effects with a variance that have none, in columns."""
    live = sigma.diagonal() > 0
    if live.sum() < 2:
        return np.zeros((len(sigma), 0))
    unit = sigma.diagonal()[live] ** -0.5
    values, vectors = np.linalg.eigh(sigma[np.ix_(live, live)] * unit * unit[:, None])
    null = np.zeros((len(sigma), int((values < 1e-8).sum())))
    null[live] = vectors[:, values < 1e-8] * unit[:, None]
    return null / np.linalg.norm(null, axis=0)
