"""A variance for each effect, and no covariance."""

from collections.abc import Sequence

import numpy as np

from gpred.covariance.unstructured import Unstructured


class Diagonal(Unstructured):
    def __init__(self, name: str, effects: Sequence[str], linked: np.ndarray | None = None) -> None:
        super().__init__(name, effects, np.eye(len(effects), dtype=bool))
