"""The equations from one round's θ to the next.

Where each term has one variance, the general way spends half of a round on 1 × 1 matrices.
"""

from copy import copy

import numpy as np

from gpred.engines.equations import system as general
from gpred.engines.equations.system import Equations, System


class _ScalarSystem(System):
    def __init__(self, equations: Equations, theta: np.ndarray) -> None:
        self.equations, self.theta, residual = equations, theta, equations.residual
        self.loadings = {name: b.term.sigma(theta) ** 0.5 for name, b in equations.blocks.items()}
        self.R_inverse = copy(residual.pattern)
        self.R_inverse.data = residual.pattern.data / residual.term.sigma(theta)[0, 0]
        self.log_det_R = -float(np.log(self.R_inverse.data).sum())


def system_at(equations: Equations, theta: np.ndarray) -> System:
    if equations.model.scalar and theta.min() > 0:
        return _ScalarSystem(equations, theta)
    return equations.at(theta)


def carry_over(x: np.ndarray, old: System, new: System) -> np.ndarray:
    """Unknowns that stand for the same effects under another θ."""
    if not isinstance(new, _ScalarSystem):
        return general.carry_over(x, old, new)
    out = x.copy()
    for name, block in new.equations.blocks.items():
        out[block.span] *= old.loadings[name][0, 0] / new.loadings[name][0, 0]
    return out
