"""The approximate error variances of an animal model, as the tables ask for them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpred.data.pedigree_passes import depths
from gpred.kernels.base import Kernel
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.single_step_base import NewlyGenotyped, SingleStep
from gpred.linalg.conjugate_gradients import conjugate_gradients
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction.approximate.families import Families
from gpred.prediction.approximate.genomic import with_genotypes
from gpred.prediction.approximate.records import RecordWeights


def _known(kernel: Kernel) -> Kernel:
    """Without the unrelated levels that ``unknown="keep"`` adds."""
    return getattr(kernel, "known", kernel)


def _pedigree(kernel: Kernel) -> PedigreeKernel | None:
    own = getattr(_known(kernel), "pedigree", _known(kernel))
    if not isinstance(own, PedigreeKernel) or not own.has_precision():
        return None
    if not (added := len(kernel) - len(own)):
        return own
    founders, variances = np.full(added, -1, dtype=np.int32), kernel.diagonal()[len(own) :]
    parents = np.append(own.sire, founders), np.append(own.dam, founders)
    sizes = np.append(own.mendelian, variances), np.append(own.inbreeding, variances - 1)
    return PedigreeKernel(kernel.ids, *parents, *sizes, own.ploidy, own.gamma)


class Approximation:
    """For one trait, one term on a pedigree or single-step kernel, and independent other terms."""

    def __init__(self, model: Model, theta: np.ndarray, term: Term, own: PedigreeKernel) -> None:
        self._model, self._theta, self._term, self._pedigree = model, theta, term, own
        self._variance, self._found = float(term.sigma(theta)[0, 0]), dict[str, np.ndarray]()

    @classmethod
    def of(cls, model: Model, theta: np.ndarray) -> "Approximation | None":
        """None for a model of another kind."""
        related = [term for term in model.terms if not term.independent]
        plain = model.scalar and model.residual is not None and model.residual.independent
        if not (plain and len(related) == 1 and related[0].single) or (theta < 0).any():
            return None
        if any(isinstance(term.Z, np.ndarray) for term in model.terms):
            return None
        pedigree = _pedigree(related[0].kernel)
        return None if pedigree is None else cls(model, theta, related[0], pedigree)

    def variances(self, terms: Sequence[Term]) -> np.ndarray | None:
        """Of each level of one term, which may have gained levels. A sum of terms has none."""
        if len(terms) > 1:
            return None
        term, fitted = terms[0], self._model.term(terms[0].name)
        if term.name not in self._found:
            self._found[term.name] = self._of_term(fitted)
        found = self._found[term.name]
        if term.q == fitted.q:
            return found
        if isinstance(new := _known(term.kernel), NewlyGenotyped):
            return np.append(found, self._variance * self._of_calves(new))
        return np.append(found, np.full(term.q - fitted.q, term.sigma(self._theta)[0, 0]))

    @cached_property
    def _records(self) -> RecordWeights:
        return RecordWeights(self._model, self._theta, self._term, self._pedigree)

    @cached_property
    def _information(self) -> np.ndarray:
        return self._variance * self._records.information

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """By the pedigree and with any genotypes, as if the mean were known."""
        families, kernel = Families(self._pedigree), _known(self._term.kernel)
        errors = families.variances(self._information, self._records.passed)
        if not isinstance(kernel, SingleStep):
            return errors, errors
        own = slice(len(kernel))
        families = families if len(kernel) == len(errors) else Families(kernel.pedigree)
        found = with_genotypes(kernel, families, self._information[own], errors[own])
        return errors, np.append(found, errors[own.stop :])

    @cached_property
    def _from_mean(self) -> np.ndarray:
        """What the fixed mean adds: s²/1'V⁻¹1, with s the BLUPs if every record were 1."""
        prior, weights = self._pedigree.precision_operator(), self._information[:, None]
        if not (self._model.p and weights.any()):
            return np.zeros(len(weights))
        passes = prior.preconditioner(weights[:, :, None])

        def times(x: np.ndarray) -> np.ndarray:
            prior.add(x, out := weights * x)
            return out

        def precondition(residuals: np.ndarray) -> np.ndarray:
            passes(residuals[:, None], out := np.empty((len(residuals), 1, 1)))
            return out[:, 0]

        # Solved for 1 − s, which is small. The sum that follows has only the square of its error.
        prior.add(ones := np.ones_like(weights), rhs := np.zeros_like(weights))
        left = conjugate_gradients(
            times, precondition, rhs, ones[:, 0], tolerance=1e-2, max_rounds=30
        )[0]
        prior.add(shares := 1 - left, penalty := np.zeros_like(weights))
        variance = 1 / ((weights * left**2).sum() + (shares * penalty).sum())
        excess = getattr(_known(self._term.kernel), "mean_excess", 0.0)
        return shares[:, 0] ** 2 * max(variance + excess, 0.0)

    def _without_records(self, errors: np.ndarray) -> np.ndarray:
        """The errors as they would be without each animal's own records."""
        return 1 / np.maximum(1 / errors - self._information, 1 / self._term.kernel.diagonal())

    def _of_term(self, term: Term) -> np.ndarray:
        if term is not self._term:
            genetic = self._variance * self._without_records(self._errors[1])
            return self._records.other_variances(term, genetic)
        return self._variance * np.minimum(
            self._errors[1] + self._from_mean, term.kernel.diagonal()
        )

    def _of_calves(self, kernel: NewlyGenotyped) -> np.ndarray:
        """They gain from their genotypes what the youngest genotyped animals did from theirs."""
        genotyped, pedigree = kernel.training.genotyped, self._pedigree
        depth = depths(pedigree.sire, pedigree.dam)[0][genotyped]
        young, prior = genotyped[depth >= np.quantile(depth, 0.75)], kernel.diagonal()
        expected, genomic = map(self._without_records, self._errors)
        expected, genomic = expected / pedigree.diagonal(), genomic[young] / prior[young]
        by_pedigree = expected[kernel.listed] * np.median(genomic / expected[young])
        shares = np.where(kernel.listed >= 0, by_pedigree, np.median(genomic))
        prior = prior[len(kernel.training) :]
        return np.minimum(shares * prior + np.median(self._from_mean[young]), prior)
