"""How a record's variance divides among the terms, for fits, folds and the report alike."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from gpred.engines.targets import slots
from gpred.errors import listing
from gpred.fitting.candidates import by_columns, factor_columns
from gpred.linalg.dense import chunks
from gpred.model.model import Model
from gpred.model.roles import kind_of
from gpred.model.term import Term


@dataclass(frozen=True)
class VarianceShares:
    """For one group of records, what a unit of each parameter adds to their mean variance.

    That is the mean diagonal of its Vₖ, so a kernel of inbred lines counts twice its variance.
    """

    total: np.ndarray
    genetic: np.ndarray  # Of the effects in the GEBV.
    heritable: np.ndarray  # The same, but a parent's term stands for its offspring's variance.

    def heritability(self, theta: np.ndarray) -> np.ndarray:
        """At one θ, or at each of an array of draws."""
        return (theta @ self.heritable) / (theta @ self.total)


def variance_shares(model: Model, by_environment: bool = True) -> dict[str, VarianceShares]:
    """For each trait, and each environment if some term has a variance for each."""
    words, group = [list(model.traits)], model.trait
    coded = [term for term in model.components if term.coding is not None and by_environment]
    for name in by_columns(coded):
        assert model.rows is not None
        factor = model.rows.factors[name].take(model.record).present()
        words.append(list(factor.levels))
        group = np.where(
            (group < 0) | (factor.codes < 0), -1, group * len(factor.levels) + factor.codes
        )
    labels = [":".join(w[len(words) > 1 and len(model.traits) == 1 :]) for w in product(*words)]
    rows = np.flatnonzero(group >= 0)
    counts = np.bincount(group[rows], minlength=len(labels))
    means = sparse.csr_array((1 / counts[group[rows]], (group[rows], rows)), (len(labels), model.n))
    total = np.hstack([mean_variances(term, means) for term in model.components])
    genetic = np.concatenate([term.genetic_parameters for term in model.components])
    # A parent's effect is half its breeding value, so each has a quarter of the variance.
    parents = [term for term in model.terms if term.parent and term.genetic]
    times = genetic.astype(float)
    for term in parents:
        times[term.parameters] *= 4 / len(factor_columns(parents))
    return {
        label: VarianceShares(row, row * genetic, row * times)
        for label, row, n in zip(labels, total, counts, strict=True)
        if n
    }


def mean_variances(term: Term, means: sparse.csr_array) -> np.ndarray:
    """``means`` times the diagonal of Vₖ, with a column for each parameter of the term."""
    n = term.Z.shape[0]
    if term.holds_markers or not sparse.issparse(term.Z):
        # The mean of uncentred markers is no variance, and depends on which allele is counted.
        centre, variances = term.Z.sum(axis=0) / n * term.holds_markers, np.empty((n, 1))
        for part in chunks(n, 2**22 // term.q):
            rows = term.Z[part] - centre
            variances[part, 0] = np.einsum("ij,ji->i", rows, term.kernel.matvec(rows.T))
        return means @ variances
    out = np.zeros((means.shape[0], len(term.parameters)))
    for (level, a, value), (other, b, other_value) in product(slots(term.Z, term.d), repeat=2):
        rows = np.flatnonzero((at := term.pattern[a, b]) >= 0)
        sizes = (value * other_value)[rows] * term.kernel._entries(level[rows], other[rows])
        places = rows, at[rows] - term.parameters[0]
        out += (means @ sparse.csr_array((sizes, places), (n, out.shape[1]))).toarray()
    return out


def parent_caution(model: Model) -> str:
    """A warning for what looks like a sire model that does not say so; otherwise nothing."""
    terms = [term for term in model.terms if term.genetic]
    if not terms or any(term.parent is not None or term.coding is None for term in terms):
        return ""
    columns = factor_columns(terms)
    kinds = set(map(kind_of, columns))
    if not kinds <= {"sire", "dam"} or len(terms[0].recorded) * len(model.traits) >= model.n:
        return ""
    times = "four times" if len(columns) == 1 else "twice"
    return (
        f"The genetic terms are those of {listing(columns)}, as in a sire model. A parent passes "
        f"on half of its breeding value, so the heritability is {times} their share of the "
        "variance, and only that share is given. Give the term parent=True (parent: true in a "
        "config) for the heritability, or parent=False if the records are the levels' own."
    )
