"""A marker term's genotypes, laid out for the sweep."""

import numpy as np
from scipy import sparse

from gpred._resources import require_memory
from gpred.errors import ModelError
from gpred.model.marker_priors import marker_design
from gpred.model.term import Term
from gpred.sampling.markers import loops
from gpred.sampling.markers.vectors import NO_CALL, STRIP


def aligned(values: np.ndarray) -> np.ndarray:
    """In single precision, where no vector straddles two lines of the cache."""
    room = np.empty(len(values) + 16, np.float32)
    out = room[-room.ctypes.data % 64 // 4 :][: len(values)]
    out[:] = values
    return out


class Columns:
    """The term's part of the records is ``Z`` times the values of ``calls``' individuals.

    Repeated records of an individual share one entry. Where a record has several individuals, as a
    hybrid has two parents, each record is an entry of its own.
    """

    def __init__(self, term: Term, weights: np.ndarray) -> None:
        design, Z = marker_design(term), sparse.csr_array(term.Z_recorded)
        apart = np.diff(Z.indptr).max() <= 1
        whole = apart and design.calls.array.dtype.kind != "f"
        count, m = Z.shape[1 if apart else 0], len(design.used)
        width = count + -count % STRIP  # The padding has no weight.
        require_memory(
            (1.0 if whole else 4.0) * width * m,
            f"Sampling the markers of {term.name!r}",
            "Thin the markers, or round fractional dosages.",
        )
        self.calls = np.zeros((m, width), np.int8 if whole else np.float32)
        self.means, self.roots, self.gaps = np.zeros(m, np.float32), np.ones(m), design.gaps > 0
        for part in design.parts(2**21):
            if whole:
                calls = design.calls.rounded(design.used[part])
                calls = calls if count == term.q else calls.take(term.recorded, axis=1)
                gaps = self.gaps[part].any()
                self.calls[part, :count] = np.where(calls < 0, NO_CALL, calls) if gaps else calls
            else:
                values = design.columns(part, term.recorded)
                self.calls[part, :count] = values if apart else (Z @ values.T).T
        if whole:
            self.means[:] = design.genotypes.ploidy * design.frequencies
            self.roots[:] = 1.0 if design.weights is None else np.sqrt(design.weights)
        Z = Z if apart else sparse.eye_array(count, format="csr")
        self.Z = sparse.csr_array((Z.data, Z.indices, Z.indptr), (len(weights), width))
        self.gather = sparse.csr_array(self.Z.T @ sparse.diags_array(weights))
        squared, even = (self.Z * self.Z).T, np.full(len(weights), 1 / len(weights))
        self.weights = squared @ weights
        self.single_weights = aligned(self.weights)
        weighted, plain, mean = loops.sums_of_squares(
            self.calls, self.means, self.weights, squared @ even, self.Z.T @ even
        )
        self.squares = weighted * self.roots**2
        # The sum of the markers' variances among the records, and the kernel's divisor.
        self.spread, self.scale = float((plain - mean**2) @ self.roots**2), design.scale
        if not self.spread > 1e-9 * self.scale:
            raise ModelError(f"The markers of {term.name!r} do not differ among the records.")

    def __len__(self) -> int:
        return len(self.calls)

    def values(self, effects: np.ndarray) -> np.ndarray:
        return loops.values_of(self.calls, self.means, effects * self.roots)
