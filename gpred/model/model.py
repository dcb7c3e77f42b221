"""The model that every engine and estimator sees: y = Xb + Σ Zu + e."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.covariance.base import Structure
from gpred.covariance.scalar import Scalar
from gpred.errors import ModelError, nearest
from gpred.kernels.dense import DenseKernel
from gpred.model.columns import Rows
from gpred.model.fixed import FixedPart, fixed_part
from gpred.model.liability import Liability
from gpred.model.statement import Statement
from gpred.model.term import Design, Term


@dataclass(frozen=True, eq=False)
class Model:
    """Observations are stacked trait by trait; a missing value has no row.

    The records come here once, by way of ``build.py``, and nothing later changes them.
    """

    response: np.ndarray  # The observations as the user gave them.
    fixed: FixedPart
    terms: tuple[Term, ...]
    residual: Term | None
    reml: bool
    traits: tuple[str, ...]
    trait: np.ndarray  # Each observation's position in ``traits``.
    record: np.ndarray  # Each observation's row in the user's table.
    notes: tuple[str, ...] = ()  # What was dropped or assumed on the way here.
    dropped: pd.DataFrame | None = field(default=None, repr=False)
    rows: Rows | None = field(default=None, repr=False)  # The user's table, all rows.
    doubt: str = ""  # A warning for whoever asks for GEBVs, if the genetic terms are a guess.
    formulas: tuple[Statement, ...] = field(default=(), repr=False)  # Of each trait, if any.
    liability: Liability | None = field(default=None, repr=False)  # Of a threshold trait.

    @property
    def n(self) -> int:
        return len(self.response)

    @property
    def p(self) -> int:
        return int(self.X.shape[1])

    @property
    def has_marker_prior(self) -> bool:
        return any(term.prior is not None for term in self.terms)

    @cached_property
    def components(self) -> tuple[Term, ...]:
        """The random terms, then the residual."""
        return self.terms if self.residual is None else (*self.terms, self.residual)

    @property
    def X(self) -> Design:
        return self.fixed.X

    @cached_property
    def X_dense(self) -> np.ndarray:
        return self.X.toarray() if sparse.issparse(self.X) else self.X

    @cached_property
    def X_sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.X)

    @cached_property
    def y(self) -> np.ndarray:
        """The response less its rough fit, so that a large mean costs no digits.

        Engines work on this, and so solve for the fixed effects less ``fixed.offset``.
        """
        working = None if self.liability is None else self.liability.working
        return (self.response if working is None else working) - self.X @ self.fixed.offset

    def unfitted(self) -> "Model":
        """The model as it was stated: for a threshold trait, without what its fit has added."""
        if self.liability is None or self.residual is None:
            return self
        return self.with_liability(Liability(), np.ones(self.n))

    def with_liability(self, liability: Liability, weights: np.ndarray) -> "Model":
        assert self.residual is not None
        Z = self.residual.Z
        Z = sparse.csr_array((weights**-0.5, Z.indices, Z.indptr), Z.shape)
        fixed = replace(self.fixed, offset=np.zeros(self.p))
        return replace(self, fixed=fixed, residual=replace(self.residual, Z=Z), liability=liability)

    def subset(self, rows: np.ndarray) -> tuple["Model", np.ndarray]:
        """The model of some observations, and which fixed effects they can still estimate."""
        fixed, kept = fixed_part(self.X[rows], self.fixed.columns, self.response[rows])
        some = replace(
            self,
            response=self.response[rows],
            fixed=fixed,
            terms=tuple(term.rows(rows) for term in self.terms),
            residual=None if self.residual is None else self.residual.rows(rows),
            trait=self.trait[rows],
            record=self.record[rows],
        )
        return with_variance_left(some), kept

    def term(self, name: str, residual: bool = False) -> Term:
        """A random term by name; the residual counts as one on request."""
        terms = {term.name: term for term in self.components if residual or not term.is_error}
        if name not in terms:
            raise ModelError(f"The model has no term {name!r}. {nearest(name, terms)}")
        return terms[name]

    def variates(self, vector: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Vₖ @ vector for each parameter, n × k, where Vₖ = ∂V/∂θₖ at θ."""
        out = np.zeros((self.n, len(theta)), order="F" if self.scalar else "C")
        for term in self.components:
            rows, values = term.variates(term.kernel.matvec(term.gather(vector)), theta)
            out[rows, term.first : term.first + values.shape[1]] = values
        return out

    def by_parameter(self, theta: np.ndarray) -> list[Term]:
        """The components, with each field's errors as a term for each parameter's derivative.

        The information by pairs of entries of a field's Σ would take the fourth power of its plots.
        """
        terms = []
        for term in self.components:
            if not term.is_error or term is self.residual:
                terms.append(term)
                continue
            kernels = (DenseKernel(pd.RangeIndex(term.d), each) for each in term.jacobian(theta))
            terms += [
                Term(term.name, K, term.Z, Scalar(), at) for at, K in enumerate(kernels, term.first)
            ]
        return terms

    def idle(self, theta: np.ndarray, reported: bool = False) -> np.ndarray:
        """In rows, the structures' ``idle`` changes to θ; or, if ``reported``, their
        conventions."""
        rows = [np.zeros((0, len(theta)))]
        for term in () if self.linear else self.components:
            find = term.covariance.conventions if reported else term.covariance.idle
            if len(own := find(theta[term.parameters])):
                rows.append(
                    np.pad(own, ((0, 0), (term.first, len(theta) - 1 - term.parameters[-1])))
                )
        return np.vstack(rows)

    def canonical(self, theta: np.ndarray) -> np.ndarray:
        """The θ that is reported, of those that give the same V."""
        return np.concatenate(
            [
                t.covariance.canonical(theta[t.parameters], self.scale[t.parameters])
                for t in self.components
            ]
        )

    def with_structures(self, new: Mapping[Term, Structure]) -> "Model":
        """The same model with other covariance structures for some terms."""
        terms, first = [], 0
        for term in self.components:
            terms.append(replace(term, covariance=new.get(term, term.covariance), first=first))
            first += len(terms[-1].parameters)
        residual = None if self.residual is None else terms.pop()
        return replace(self, terms=tuple(terms), residual=residual)

    def covariance_times(self, vector: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """V @ vector."""
        parts = [term.Z @ term.effects_given(vector, theta).ravel() for term in self.components]
        return np.sum(parts, axis=0)

    def products(self, columns: np.ndarray) -> np.ndarray:
        """Vₖ @ columns for each term, where each has one variance."""
        return np.array([t.Z @ t.kernel.matvec(t.Z.T @ columns) for t in self.components])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each parameter: ``id``, ``id[milk]`` or ``id[milk,fat]``."""
        return tuple(name for term in self.components for name in term.covariance.names(term.name))

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """The positions in θ of each matrix that must stay semi-definite; a variance is 1 × 1."""
        return [block.parameters for term in self.components for block in term.blocks]

    @cached_property
    def is_variance(self) -> np.ndarray:
        """Which parameters are variances, and so cannot be negative."""
        flags = np.zeros(self.components[-1].parameters[-1] + 1, dtype=bool)
        for block in self.blocks:
            flags[block.diagonal()] = True
        return flags

    @cached_property
    def equal_shares(self) -> np.ndarray:
        """θ, in units of ``scale``, at which every term explains as much as any other."""
        # Trials that each have a term of their own, as spatial[A] and spatial[B], count as one.
        share = 1 / len({term.name.partition("[")[0] for term in self.components})
        return np.concatenate([term.covariance.start(share) for term in self.components])

    @cached_property
    def limits(self) -> np.ndarray:
        """Two rows, with the least and the greatest value of each parameter."""
        return np.hstack([term.covariance.limits for term in self.components])

    @cached_property
    def linear(self) -> bool:
        """Whether every Σ is unstructured, so that V = Σ θₖVₖ with θ the entries of those."""
        return all(term.covariance.is_unstructured for term in self.components)

    @cached_property
    def scalar(self) -> bool:
        """Whether every term has just one variance."""
        return all(term.d == 1 for term in self.components)

    @cached_property
    def scale(self) -> np.ndarray:
        """For each variance, the value at which its term alone would explain the trait's spread.

        A covariance takes the geometric mean of its two variances' scales. Tolerances and floors
        are relative to this, which makes every method blind to the units of traits and kernels.
        """
        spread = np.ones(self.n)  # As a liability's residual has.
        for at in range(len(self.traits) if self.liability is None else 0):
            rows = self.trait == at if len(self.traits) > 1 else slice(None)
            deviations = (y := self.y[rows]) - y.sum() / len(y)
            spread[rows] = (deviations * deviations).sum() / len(y)
        scales = []
        for term in self.components:
            if term.d == 1 and term.independent and term.single:
                scales.append(self.n / (term.Z.data**2 / spread).sum(keepdims=True))
                continue
            if sparse.issparse(term.Z):
                row = np.repeat(np.arange(self.n), np.diff(term.Z.indptr))
                level, effect = np.divmod(term.Z.indices, term.d)
                size = term.Z.data**2 * term.kernel.entries(level, level) / spread[row]
                total = np.bincount(effect, size, term.d)
                users = np.bincount(effect, minlength=term.d) if term.d > 1 else self.n
                if term.coding is None and term.Z_given is None:  # A spline of one trial.
                    users = int(np.count_nonzero(np.diff(term.Z.indptr)))
            else:
                squares = np.einsum("ij,ij,j->i", term.Z, term.Z, term.kernel.diagonal())
                total, users = np.array([(squares / spread).sum()]), self.n
            root = np.sqrt(np.divide(users, total, out=np.full(term.d, spread[0]), where=total > 0))
            scales.append(term.covariance.scale(root))
        return np.concatenate(scales)


def with_variance_left(model: Model) -> Model:
    """The model, if each trait has a variance left to estimate."""
    for at, name in enumerate(model.traits):
        rows, effects = model.trait == at, sum(c.trait == at for c in model.fixed.columns)
        values = model.response[rows]
        if len(values) <= effects or not len(values):
            raise ModelError(
                f"The trait {name!r} has {len(values):,} usable records, too few for its fixed "
                "effects: none is left to estimate a variance. Use fewer fixed effects."
            )
        if values.min() == values.max():
            raise ModelError(f"The trait {name!r} is constant: every record is {values[0]:g}.")
        if np.abs(model.y[rows]).max() <= 1e-13 * np.abs(values).max():
            raise ModelError(
                f"The fixed effects explain the trait {name!r} exactly, so it has no variance "
                "left. Is the trait, or a copy of it, among them?"
            )
    return model
