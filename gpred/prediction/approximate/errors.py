"""The approximate error variances of an animal model, as the tables ask for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from gpred.data.pedigree_passes import depths
from gpred.kernels.base import Kernel
from gpred.kernels.bases import base_variances, descent, within_bases
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.single_step_base import NewlyGenotyped, SingleStep
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction.approximate.families import Families
from gpred.prediction.approximate.genomic import Genomic, with_genotypes
from gpred.prediction.approximate.means import from_means, means_of
from gpred.prediction.approximate.records import RecordWeights
from gpred.prediction.metafounders import base_design, base_shares, has_base


def _pedigree(kernel: Kernel) -> PedigreeKernel | None:
    own = cast(PedigreeKernel | None, kernel.pedigree_part)
    if own is None or not own.has_precision():
        return None
    if not (added := len(kernel) - len(own)):
        return own
    founders, variances = np.full(added, -1, dtype=np.int32), kernel.diagonal()[len(own) :]
    parents = np.append(own.sire, founders), np.append(own.dam, founders)
    sizes = np.append(own.mendelian, variances), np.append(own.inbreeding, variances - 1)
    return PedigreeKernel(kernel.ids, *parents, *sizes, own.ploidy, own.gamma)


class Approximation:
    """For one trait, one term on a pedigree or single-step kernel, and independent other terms.

    Errors are found within the base populations, and those of the populations' means are added.
    """

    def __init__(self, model: Model, theta: np.ndarray, term: Term, own: PedigreeKernel) -> None:
        self._model, self._theta, self._term, self._whole = model, theta, term, own
        self._pedigree, self._shares = within_bases(own), descent(own)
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
        if isinstance(new := term.kernel.known, NewlyGenotyped):
            return np.append(found, self._variance * self._capped(term, self._of_calves(new)))
        return np.append(found, np.full(term.q - fitted.q, term.sigma(self._theta)[0, 0]))

    @cached_property
    def _records(self) -> RecordWeights:
        gamma = self._whole.gamma
        founders = 1 - gamma.trace() / max(2 * len(gamma), 1)
        return RecordWeights(self._model, self._theta, self._term, self._pedigree, founders)

    @cached_property
    def _information(self) -> np.ndarray:
        return self._variance * self._records.information

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """By the pedigree and with any genotypes, as if all means were known."""
        families = Families(self._pedigree)
        errors = families.variances(self._information, self._records.passed)
        if self._genomic is None:
            return errors, errors
        own = slice(len(kernel := self._genomic.kernel))
        families = (
            families if len(kernel) == len(errors) else Families(within_bases(kernel.pedigree))
        )
        found = with_genotypes(self._genomic, families, self._information[own], errors[own])
        return errors, np.append(found, errors[own.stop :])

    @cached_property
    def _prior(self) -> np.ndarray:
        """Each level's variance within the base populations."""
        prior = self._term.kernel.diagonal() - base_variances(self._term.kernel, self._shares)
        prior[: self._whole.metafounders] = 1.0
        return prior

    @cached_property
    def _genomic(self) -> Genomic | None:
        kernel = self._term.kernel.known
        return Genomic(kernel, self._prior) if isinstance(kernel, SingleStep) else None

    @cached_property
    def _from_mean(self) -> np.ndarray:
        excess = 0.0 if self._genomic is None else self._genomic.excess
        means = means_of(self._model, self._term, self._whole)
        return from_means(self._pedigree, self._information, means, excess)

    def _without_records(self, errors: np.ndarray) -> np.ndarray:
        """The errors as they would be without each animal's own records."""
        return 1 / np.maximum(1 / errors - self._information, 1 / self._prior)

    def _of_term(self, term: Term) -> np.ndarray:
        if term is not self._term:
            genetic = self._variance * self._without_records(self._errors[1])
            return self._records.other_variances(term, genetic)
        within = self._errors[1] * (np.arange(term.q) >= self._whole.metafounders)
        return self._variance * self._capped(term, within + self._from_mean)

    def _capped(self, term: Term, errors: np.ndarray) -> np.ndarray:
        """Of the last levels. No error exceeds its value's variance, unless groups add to it."""
        if term.groups is not None:
            return errors
        prior = term.kernel.diagonal()
        if has_base(term):
            base = base_design(term, base_shares(self._term)).toarray()[0]
            related = term.kernel.matvec(base)
            prior = np.maximum(prior - 2 * related + base @ related, 0.0)
        return np.minimum(errors, prior[-len(errors) :])

    def _of_calves(self, kernel: NewlyGenotyped) -> np.ndarray:
        """They gain from their genotypes what the youngest genotyped animals did from theirs."""
        genotyped, pedigree = kernel.training.genotyped, self._pedigree
        depth = depths(pedigree.sire, pedigree.dam)[0][genotyped]
        young, count = genotyped[depth >= np.quantile(depth, 0.75)], len(kernel.training)
        origins = self._shares.of_levels(np.append(np.arange(count), kernel.listed), genotyped)
        prior = kernel.diagonal() - base_variances(kernel, origins)
        expected, genomic = map(self._without_records, self._errors)
        expected, genomic = expected / pedigree.diagonal(), genomic[young] / prior[young]
        by_pedigree = expected[kernel.listed] * np.median(genomic / expected[young])
        shares = np.where(kernel.listed >= 0, by_pedigree, np.median(genomic))
        added = np.append(self._from_mean, np.median(self._from_mean[young]))[kernel.listed]
        return shares * prior[count:] + added
