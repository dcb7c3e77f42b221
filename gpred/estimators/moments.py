"""A start for the dense engine."""

import numpy as np

from gpred.engines.dense import DenseEngine


def moment_start(engine: DenseEngine, start: np.ndarray) -> np.ndarray:
    return start
