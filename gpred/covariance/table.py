"""The structures that ``covariance=`` can name."""

from collections.abc import Sequence

import numpy as np

from gpred.covariance.base import Structure
from gpred.covariance.diagonal import Diagonal
from gpred.covariance.scalar import Scalar
from gpred.covariance.unstructured import Unstructured

STRUCTURES: dict[str, type[Structure]] = {"unstructured": Unstructured, "diagonal": Diagonal}


def make_structure(
    name: str, effects: Sequence[str], linked: np.ndarray | None = None
) -> Structure:
    """The structure of that name for these effects. Of one effect, each is just a variance."""
    return Scalar(effects) if len(effects) == 1 else STRUCTURES[name](name, effects, linked)
