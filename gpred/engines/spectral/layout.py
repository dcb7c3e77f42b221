"""Whether a model is a complete table of units by traits, as the spectral engine needs."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from gpred.covariance.scalar import Scalar
from gpred.linalg.dense import dot, thin_qr
from gpred.model.model import Model
from gpred.model.term import Term


@dataclass(frozen=True)
class Layout:
    """A model as a table of units by traits, with one design for all traits."""

    table: np.ndarray  # The observation in each cell.
    root: np.ndarray  # The root of each unit's weight, by which all that follows is multiplied.
    term: Term  # The random term for one trait.
    basis: np.ndarray  # An orthonormal basis of one trait's fixed effects.
    loadings: np.ndarray  # X = (basis ⊗ I) @ loadings.


def spectral_layout(model: Model) -> Layout | None:
    """None if the model is not one for the spectral engine."""
    residual = model.residual
    if len(model.terms) != 1 or residual is None or not residual.independent:
        return None
    term, d = model.terms[0], residual.d
    if term.d != d or len(residual.recorded) * d != model.n or model.n * model.p > 2e8:
        return None
    table = np.argsort(residual.Z.indices).reshape(-1, d)
    roots = 1 / residual.Z.data[table]
    root, Z, X = roots[:, 0], term.Z[table[:, 0]], model.X_dense[table] * roots[:, :, None]
    if d == 1:
        basis = thin_qr(X[:, 0])[0]
    else:
        Z = Z[:, ::d]
        different = (term.Z[table.ravel()] - sparse.kron(Z, sparse.eye_array(d))).count_nonzero()
        if different or (roots != root[:, None]).any():
            return None
        norms = np.linalg.norm(X, axis=(0, 1))
        basis = orth((X / norms).reshape(len(table), -1), rcond=1e-11)
        if basis.shape[1] * d != model.p:
            return None
    loadings = dot(basis.T, X.reshape(len(table), -1)).reshape(model.p, model.p)
    Z = sparse.csr_array(Z.multiply(root[:, None])) if sparse.issparse(Z) else Z * root[:, None]
    return Layout(table, root, replace(term, Z=Z, covariance=Scalar(), first=0), basis, loadings)
