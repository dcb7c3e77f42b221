"""R⁻¹ as a sparse matrix: a small block for each unit, whatever it has been measured for."""

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.errors import ModelError
from gpred.linalg.products import as_csr, entry_rows, with_values
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite


class ResidualBlocks:
    """Units that have the same effects share one inverse, so the work at θ is mostly a look-up."""

    def __init__(self, model: Model) -> None:
        term = model.residual
        if term is None or not term.independent:
            lacks = "no residual" if term is None else "residuals correlated by a known R"
            raise ModelError(
                "The sparse and iterative engines need residuals that are independent between "
                f"units, and this model has {lacks}. Use the dense engine."
            )
        self.term, self.diagonal = term, term.covariance.linked.sum() == term.d
        unit, effect = np.divmod(term.Z.indices, term.d)
        self._log_weights = -2.0 * float(np.log(np.abs(term.Z.data)).sum())
        if self.diagonal:
            self.pattern = as_csr(sparse.diags_array(term.Z.data**-2.0))
            self._groups = [(np.arange(term.d)[:, None], np.bincount(effect, minlength=term.d))]
            self._lookup = effect.astype(np.min_scalar_type(term.d))
            return

        members = sparse.csr_array((1 / term.Z.data, unit, term.Z.indptr), (model.n, term.q))
        self.pattern = as_csr(members @ members.T)  # It holds √(weightᵢ·weightⱼ).
        self.pattern.sort_indices()
        seen = np.zeros((term.q, term.d), dtype=bool)
        seen[unit, effect] = True
        kind = np.zeros(term.q, dtype=np.int64)
        for byte in np.packbits(seen, axis=1).T:
            kind = pd.factorize(kind * 256 + byte)[0]
        kinds = np.empty((kind.max() + 1, term.d), dtype=bool)
        kinds[kind] = seen
        sizes, counts = kinds.sum(axis=1), np.bincount(kind)

        # Kinds of one size are inverted together, and their inverses laid end to end.
        self._groups, start, at = [], np.zeros(len(kinds), dtype=np.int64), 0
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            self._groups.append((np.nonzero(kinds[alike])[1].reshape(-1, size), counts[alike]))
            start[alike] = at + size**2 * np.arange(len(alike))
            at += size**2 * len(alike)
        own = kind[unit]
        place = (kinds.cumsum(axis=1) - 1)[own, effect]
        row = start[own] + place * sizes[own]
        self._lookup = row[entry_rows(self.pattern)] + place[self.pattern.indices]

    def at(self, theta: np.ndarray) -> tuple[sparse.csr_array, float]:
        """R⁻¹, with the entries of ``pattern``, and log|R|."""
        sigma, inverses, log_determinant = self.term.sigma(theta), [], -self._log_weights
        for effects, counts in self._groups:
            blocks = sigma[effects[:, :, None], effects[:, None, :]]
            blocks[counts == 0] = 1.0  # An effect that no record has may take any variance.
            try:
                roots = np.linalg.cholesky(blocks)
            except np.linalg.LinAlgError:
                raise NotPositiveDefinite("The residual covariance has no inverse.") from None
            inverse_roots = np.linalg.inv(roots)
            inverses.append((inverse_roots.transpose(0, 2, 1) @ inverse_roots).ravel())
            log_determinant += 2 * counts @ np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        values = np.concatenate(inverses)[self._lookup] * self.pattern.data
        return with_values(self.pattern, values), float(log_determinant)
