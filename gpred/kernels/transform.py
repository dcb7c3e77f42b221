"""How marker cross-products become a kernel. Old and new individuals share one formula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.linalg.dense import chunks


@dataclass(frozen=True)
class Transform:
    """With G the elementwise product of the designs' WW'/c, each raised to ``power``:

    plain, K = G; shrunk, K = (1 - δ)G + δ·ww' + nugget·I, where w holds the scaled means of the
    rows of W; Gaussian, K = exp(-rate·(Gᵢᵢ + Gⱼⱼ - 2Gᵢⱼ)).
    """

    power: int = 1
    shrinkage: float = 0.0
    nugget: float = 0.0
    rate: float = 0.0

    def margin(self, design: MarkerMatrix) -> np.ndarray:
        """The one number of each individual that the formula needs beside G."""
        if self.rate:
            return design.diagonal
        if self.shrinkage:
            m = len(design.used)
            return design.times(np.ones((m, 1)))[:, 0] / np.sqrt(m * design.scale)
        return np.zeros(len(design))

    def apply(
        self, blocks: Sequence[np.ndarray], left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """Turn the first of the blocks into K, less its nugget, given margins that broadcast."""
        out = blocks[0]
        for block in blocks[1:]:
            out *= block
        if self.power != 1:
            out **= self.power
        for part in chunks(len(out), 256) if self.rate or self.shrinkage else ():
            a, b = left[part], right[part] if out.ndim == 1 else right
            if self.rate:
                out[part] = np.exp(-self.rate * np.maximum(a + b - 2 * out[part], 0))
            else:
                out[part] += self.shrinkage * (a * b - out[part])
        return out
