"""New genotypes from files, scored with a saved fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

import gpred
from gpred.errors import ModelError, advising, listing, nearest
from gpred.fitting.result import Fit, fitted_model
from gpred.model.specs import as_names
from gpred.prediction import candidates
from gpred.prediction import tables as values
from gpred.study.advice import without_options
from gpred.study.files import plain_path
from gpred.study.graph import Spec


def read_candidates(fit: Fit, file: str | None) -> pd.DataFrame | None:
    names = candidates.factor_columns(values.genetic_terms(fitted_model(fit).model, None))
    with advising(without_options):
        return None if file is None else gpred.read_table(plain_path(file), text=names)


def score(
    fit: Fit, files: object, reading: Spec, listed: str | None, **options: Any
) -> pd.DataFrame:
    """``files`` is one set of genotype files, or such a set for each factor."""
    terms = values.genetic_terms(fitted_model(fit).model, None)
    related = {name: own[0] for name, own in candidates.related_kernels(terms).items()}

    def read(paths: object, factor: str | None) -> gpred.Genotypes:
        if factor is not None and factor not in related:
            raise ModelError(f"The model has no kernel on {factor!r}. {nearest(factor, related)}")
        trained = related[factor] if factor else next(iter(related.values()), None)
        paths = [plain_path(str(path)) for path in as_names(paths)]
        like = None if trained is None else trained.held_genotypes
        return gpred.read_genotypes(paths, like=like, **reading)

    if not isinstance(files, Mapping) and len({id(kernel) for kernel in related.values()}) > 1:
        raise ModelError(
            f"Say which of {listing(related)} the genotypes belong to: as FACTOR=FILE on the "
            "command line, or as genotypes: {FACTOR: FILE} in a config."
        )
    sets = {k: read(own, k) for k, own in files.items()} if isinstance(files, Mapping) else None
    genotypes = read(files, None) if sets is None else sets
    return fit.predict(genotypes, read_candidates(fit, listed), **options)
