"""The scan as a whole: what it refuses, the route that it takes, and its table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from gpred.data.genotype_matrix import Genotypes
from gpred.engines.base import State
from gpred.engines.spectral.layout import Layout, spectral_layout
from gpred.errors import ConvergenceWarning, InputError, MemoryLimitError, ModelError, warn
from gpred.fitting.association.carriers import Carriers, carriers, own_genotypes
from gpred.fitting.association.chromosomes import check_chromosomes, kernel_maps, without_chromosome
from gpred.fitting.association.kept import Tests, at_kept_variances
from gpred.fitting.association.ratio import RatioScan
from gpred.fitting.association.refitted import at_own_variances, refit
from gpred.fitting.association.settings import Scan
from gpred.fitting.fitted import FittedModel
from gpred.fitting.options import Options
from gpred.fitting.table import BAYESIAN
from gpred.model.marker_priors import require_normal
from gpred.model.model import Model
from gpred.model.specs import as_names
from gpred.prediction.candidates import coding_of, own_factors

LEVEL = 0.05  # The chance of any false finding in a scan, at Bonferroni's threshold.


def check_scan(model: Model, options: Options, free: np.ndarray, method: str, scan: Scan) -> None:
    """Whatever can be refused without the fit's numbers."""
    require_normal(model, "association scan")
    if model.liability is not None:
        raise ModelError(
            "A threshold trait has no association scan, since the tests need normal records. Fit "
            "the scores without family=, or name a few markers as fixed effects."
        )
    if method in BAYESIAN:
        raise ModelError(
            "A Gibbs fit has no likelihood, so it has no association scan. Fit the model by REML, "
            "or with its variances given in fix=."
        )
    if scan.exact and not free.any():
        raise ModelError("All of this fit's variances were given, so exact has none to estimate.")
    if (scan.exact or scan.leave_chromosome_out) and options.control.subspace is not None:
        raise ModelError("A fit with a subspace can be scanned only at its own variances.")


def ratio_layout(model: Model, options: Options, free: np.ndarray) -> Layout | None:
    """The model's layout, if its variances come down to one ratio that is free."""
    plain = options.control.constrain and not options.control.positive and free.all()
    return spectral_layout(model) if plain and model.scalar else None


def association_table(
    fitted: FittedModel, genotypes: Genotypes | None, scan: Scan, part: tuple[int, int]
) -> pd.DataFrame:
    model, (number, count) = fitted.model, part
    if not 0 <= number < count:
        raise InputError(f"part is (i, k) with i from 0 to k - 1, and cannot be {part}.")
    check_scan(model, fitted.options, fitted.outcome.free, fitted.outcome.method, scan)
    if (state := fitted.errors.factorised()) is None:
        raise ModelError(
            "A scan needs a factorisation of the model, which is too large for one. Scan a "
            "model of the genotyped individuals alone."
        )
    genotypes = own_genotypes(model, as_names(scan.factor)) if genotypes is None else genotypes
    own = carriers(model, fitted.index, genotypes, as_names(scan.factor))
    m, d, chromosomes = genotypes.shape[1], len(model.traits), genotypes.markers["chromosome"]
    markers = np.arange(m * number // count, m * (number + 1) // count)
    effects, covariances = np.full((m, d), np.nan), np.full((m, d, d), np.nan)
    # A marker with a fixed effect differs from itself here only in how its gaps were filled.
    terms = [t for t in model.terms if t.coding and set(own_factors(t)) == set(own.columns)]
    named = [name for term in terms for name in coding_of(term).markers]
    tested = markers[~genotypes.markers.index[markers].isin(named)]
    for null, some in _null_models(fitted, state, chromosomes.to_numpy(), tested, scan):
        for tests in _tests(fitted, null, own, some, scan):
            effects[tests.markers], covariances[tests.markers] = tests[1:]
    table = _table(model, genotypes, Tests(markers, effects[markers], covariances[markers]))
    table.attrs.update(df=model.n - model.p - d, individuals=len(own.individuals))
    table.attrs.update(overview(table["p_joint" if d > 1 else "p"].to_numpy()[::d]))
    return table


def _null_models(
    fitted: FittedModel, state: State, chromosomes: np.ndarray, markers: np.ndarray, scan: Scan
) -> Iterator[tuple[State, np.ndarray]]:
    """Each fit without a marker, and the markers that are tested against it."""
    if not scan.leave_chromosome_out:
        yield state, markers
        return
    check_chromosomes(kernel_maps(fitted.model), chromosomes)
    for name in pd.unique(chromosomes[markers]):
        found = refit(fitted, without_chromosome(fitted.model, name), fitted.theta)
        if not found.converged:
            warn(f"The fit without the chromosome {name!r} did not converge.", ConvergenceWarning)
        assert isinstance(found.solution, State)
        yield found.solution, markers[chromosomes[markers] == name]


def _tests(
    fitted: FittedModel, null: State, own: Carriers, markers: np.ndarray, scan: Scan
) -> Iterator[Tests]:
    """A later test of a marker replaces an earlier one."""
    layout = ratio_layout(null.model, fitted.options, fitted.outcome.free) if scan.exact else None
    if layout is None or scan.screen is not None:
        chosen = [markers[:0]]
        for tests in at_kept_variances(null, own, markers, scan.min_maf):
            yield tests
            chosen.append(tests.markers[_joint_p(null.model, tests) <= (scan.screen or 1)])
        markers = np.concatenate(chosen)
    if scan.exact and len(markers):
        try:
            quick = layout and RatioScan(null.model, layout, own)
        except MemoryLimitError:
            if scan.screen is None:
                raise
            quick = None  # The few that are left can each have a fit.
        yield from (
            quick(markers, scan.min_maf) if quick else at_own_variances(fitted, null, own, markers)
        )


def _joint_p(model: Model, tests: Tests) -> np.ndarray:
    """Of the F test that a marker has no effect on any trait."""
    d, sizes = len(model.traits), np.einsum("iaa->ia", tests.covariances)
    F = np.where(np.isnan(sizes[:, 0]), np.nan, np.inf)  # A marker may explain a trait exactly.
    own = (sizes > 0).all(axis=1)
    solved = np.linalg.solve(tests.covariances[own], tests.effects[own][:, :, None])[:, :, 0]
    F[own] = (solved * tests.effects[own]).sum(axis=1) / d
    return scipy.special.fdtrc(d, model.n - model.p - d, F)


def _table(model: Model, genotypes: Genotypes, tests: Tests) -> pd.DataFrame:
    d = len(model.traits)
    table = genotypes.markers.iloc[tests.markers.repeat(d)][["chromosome", "position", "counted"]]
    effect, variance = tests.effects.ravel(), np.einsum("iaa->ia", tests.covariances).ravel()
    with np.errstate(divide="ignore", invalid="ignore"):
        p = scipy.special.fdtrc(1, model.n - model.p - d, effect**2 / variance)
    table = table.rename(columns={"counted": "allele"}).assign(effect=effect, se=variance**0.5, p=p)
    if d > 1:
        table.insert(0, "trait", np.tile(np.array(model.traits, dtype=object), len(tests.markers)))
        table["p_joint"] = _joint_p(model, tests).repeat(d)
    return table


def overview(p: np.ndarray) -> dict[str, float]:
    """The numbers of markers, the genomic inflation factor and Bonferroni's threshold."""
    tested = p[~np.isnan(p)]
    inflation = (
        scipy.special.chdtri(1, np.median(tested)) / scipy.special.chdtri(1, 0.5)
        if len(tested)
        else np.nan
    )
    return {
        "tested": len(tested),
        "untested": len(p) - len(tested),
        "inflation": float(inflation),
        "threshold": LEVEL / max(len(tested), 1),
    }
