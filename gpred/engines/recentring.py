"""A design of fixed effects whose cross-products lose no digits."""

import numpy as np
from scipy import sparse

from gpred.linalg.aliasing import recentring
from gpred.linalg.dense import dot
from gpred.linalg.products import as_csr
from gpred.model.term import Design


class RecentredDesign:
    """X, with the nearly aliased covariates, such as a year's square, less what the rest
    explain."""

    def __init__(self, X: Design) -> None:
        self.X = as_csr(X)
        self.recentred, self.shift = recentring(self.X)
        if len(self.recentred):
            # Summed in extended precision, since nearly all of each column cancels.
            places = sparse.eye_array(X.shape[1], format="csr")[self.recentred]
            basis = sparse.eye_array(X.shape[1]) + sparse.csr_array(self.shift) @ places
            self.X = as_csr(self.X.astype(np.longdouble) @ basis.astype(np.longdouble))

    def effects(self, solutions: np.ndarray) -> np.ndarray:
        """The effects of the model's own columns, from those of these."""
        return solutions + dot(self.shift, solutions[self.recentred])
