"""The model that every engine and estimator sees: y = Xb + Σ Zu + e, with V linear in θ."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.errors import ModelError, nearest
from gpred.linalg.dense import dot
from gpred.model.columns import Rows
from gpred.model.term import Design, Term


class Aliased(NamedTuple):
    """The columns that were dropped from X. Tests of the fixed terms still need them."""

    X: sparse.csr_array
    terms: tuple[str, ...]
    trait: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Model:
    """Observations are stacked trait by trait; a missing value has no row.

    X has full column rank. ``y`` is the response less ``X @ offset``, a rough least-squares fit
    that keeps a large mean from costing digits, so engines solve for b − offset.
    """

    y: np.ndarray
    X: Design  # An ndarray, or a csr_array when it has many columns.
    offset: np.ndarray
    fixed_names: tuple[str, ...]
    terms: tuple[Term, ...]
    residual: Term | None
    reml: bool
    traits: tuple[str, ...]
    trait: np.ndarray  # Each observation's position in ``traits``.
    record: np.ndarray  # Each observation's row in the user's table.
    notes: tuple[str, ...] = ()  # What was dropped or assumed on the way here.
    dropped: pd.DataFrame | None = field(default=None, repr=False)
    fixed_terms: tuple[str, ...] = ()  # For each column of X, its term of the formula,
    fixed_trait: tuple[int, ...] = ()  # and its position in ``traits``.
    rows: Rows | None = field(default=None, repr=False)  # The user's table, all rows.
    observed: np.ndarray | None = field(default=None, repr=False)  # y before it was centred.
    doubt: str = ""  # A warning for whoever asks for GEBVs, if the genetic terms are a guess.
    aliased: Aliased | None = field(default=None, repr=False)

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def p(self) -> int:
        return int(self.X.shape[1])

    @cached_property
    def components(self) -> tuple[Term, ...]:
        """The random terms, then the residual."""
        return self.terms if self.residual is None else (*self.terms, self.residual)

    @cached_property
    def X_dense(self) -> np.ndarray:
        return self.X.toarray() if sparse.issparse(self.X) else self.X

    @cached_property
    def X_sparse(self) -> sparse.csr_array:
        return sparse.csr_array(self.X)

    @cached_property
    def response(self) -> np.ndarray:
        """The observations as the user gave them."""
        return self.y + self.X @ self.offset if self.observed is None else self.observed

    def fixed_columns(self) -> dict[tuple[int, str], list[int]]:
        """The columns of X, by trait and fixed term."""
        columns: dict[tuple[int, str], list[int]] = {}
        for at, key in enumerate(zip(self.fixed_trait, self.fixed_terms, strict=True)):
            columns.setdefault(key, []).append(at)
        return columns

    def fixed_label(self, column: int) -> str:
        """A fixed effect's name, with its trait if there are several."""
        name = self.fixed_names[column]
        return f"{self.traits[self.fixed_trait[column]]}:{name}" if len(self.traits) > 1 else name

    def term(self, name: str, residual: bool = False) -> Term:
        """A random term by name; the residual counts as one on request."""
        terms = {term.name: term for term in (self.components if residual else self.terms)}
        if name not in terms:
            raise ModelError(f"The model has no term {name!r}. {nearest(name, terms)}")
        return terms[name]

    def variates(self, vector: np.ndarray) -> np.ndarray:
        """Vₖ @ vector for each parameter, n × k."""
        columns = []
        for term in self.components:
            spread = term.kernel.matvec(term.gather(vector))
            if term.d == 1:
                columns.append(term.Z @ spread[:, 0])
            else:
                columns += [term.Z @ dot(spread, basis).ravel() for basis in term.bases]
        return np.array(columns).T

    def products(self, columns: np.ndarray) -> np.ndarray:
        """Vₖ @ columns for each term, where each has one variance."""
        return np.array([t.Z @ t.kernel.matvec(t.Z.T @ columns) for t in self.components])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each parameter: ``id``, ``id[milk]`` or ``id[milk,fat]``."""
        names = []
        for term in self.components:
            pattern = term.pattern.tolist()
            entries = [(pattern[a][b], a, b) for a in range(term.d) for b in range(a, term.d)]
            for _, a, b in sorted(entry for entry in entries if entry[0] >= 0):
                label = term.effects[a] if a == b else f"{term.effects[a]},{term.effects[b]}"
                names.append(f"{term.name}[{label}]" if term.d > 1 or label else term.name)
        return tuple(names)

    @cached_property
    def is_variance(self) -> np.ndarray:
        """Which parameters are variances, as opposed to covariances."""
        flags = np.zeros(self.components[-1].parameters[-1] + 1, dtype=bool)
        for term in self.components:
            flags[term.pattern.diagonal()] = True
        return flags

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
        spread = np.empty(self.n)
        for at in range(len(self.traits)):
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
                size = term.Z.data**2 * term.kernel._entries(level, level) / spread[row]
                total = np.bincount(effect, size, term.d)
                users = np.bincount(effect, minlength=term.d) if term.d > 1 else self.n
            else:
                squares = np.einsum("ij,ij,j->i", term.Z, term.Z, term.kernel.diagonal())
                total, users = np.array([(squares / spread).sum()]), self.n
            root = np.sqrt(np.divide(users, total, out=np.full(term.d, spread[0]), where=total > 0))
            scales.append(term.from_sigma(np.outer(root, root)))
        return np.concatenate(scales)
