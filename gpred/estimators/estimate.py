"""What every estimator is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gpred.engines.base import Solution
from gpred.io.container import Meta


@dataclass(frozen=True)
class Problem:
    """Where to start, what may move, and when to stop. ``Region`` has the bounds."""

    start: np.ndarray
    free: np.ndarray  # False for a parameter that the user fixed at its value in ``start``.
    tolerance: float | None = None  # None, here and below, is the estimator's own default.
    max_iterations: int | None = None
    constrain: bool = True
    positive: np.ndarray | None = None  # The variances that each add ½ log θ to what is climbed.
    earlier: tuple[np.ndarray, ...] | None = None  # θ, score and AI before the start.
    lack: np.ndarray | None = None  # What AI lacks of the true curvature there, if that is known.
    on_iteration: Callable[[int, float], None] | None = None  # Told the count and log-likelihood.
    on_step: Callable[[np.ndarray], None] | None = None  # Told each θ, for a checkpoint.


@dataclass
class Estimate:
    """The parameters that an estimator reached, the solution there, and how it went."""

    theta: np.ndarray
    solution: Solution
    converged: bool
    boundary: np.ndarray
    loglik: float  # NaN where nothing was factorised.
    # One row an iteration: its number, the log-likelihood, and θ.
    trace: list[tuple[int, float, np.ndarray]] = field(default_factory=list)
    # The sampling covariance of θ. None means the inverse of the solution's average information.
    covariance: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    monte_carlo_error: np.ndarray | None = None
    draws: np.ndarray | None = None  # Posterior draws of θ: chains × draws × parameters.
    details: Meta = field(default_factory=dict)  # Plain JSON values: priors, rounds.
