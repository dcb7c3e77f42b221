"""The sections that state a model. They declare only the keys that differ from the library's."""

# ruff: noqa: RUF012 (pydantic copies a default, and class attributes are never changed)
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from gpred.engines.equations.iterative import settings as iterative_settings
from gpred.errors import ModelError, listing
from gpred.fitting import options
from gpred.fitting.api import fit
from gpred.fitting.association.settings import Scan
from gpred.fitting.result import Fit
from gpred.fitting.table import BAYESIAN, ENGINES, METHODS, SAMPLING
from gpred.model import specs
from gpred.model.formula_random import stated_terms
from gpred.sampling import settings as sampler
from gpred.study.graph import Spec
from gpred.study.loading import as_term
from gpred.study.sections.base import (
    Count,
    Distinct,
    Names,
    Positive,
    Section,
    Share,
    Text,
    section,
)


@section
class Term(Section):
    """A random term.

    Parameters
    ----------
    kernel
        The name of a kernel; or, for several columns, a list with a name or ``null`` for each.
        Without one the levels are independent, as in lme4.
    by
        A column, such as the environment, whose every level has its own effect. A spline may have
        several, whose every combination is a field.
    spline
        In place of a factor, the two columns of plot positions over which a smooth trend is fitted.
    segments
        The number of a spline's segments in each direction, or one number for both. By default
        there is one for every two rows or columns, and at most 20.
    """

    source = specs.Random
    factor: Names | None = None
    kernel: str | list[str | None] | Annotated[None, "may be stated"]
    by: Names | None
    slopes: Names | None
    traits: Names | None
    markers: Names | None
    spline: Distinct | None = None
    segments: int | list[int] | None = None

    def _judge(self) -> None:
        if self.factor is None and self.spline is None:
            raise ValueError(" needs the key 'factor'.")
        own = {"spline", "segments", "by"}
        if self.spline is not None and (others := self.model_fields_set - own):
            raise ValueError(
                f": a spline takes only segments and by, not {listing(sorted(others))}."
            )
        if self.spline is None and self.segments is not None:
            raise ValueError(": segments is for a spline. Give spline, or leave segments out.")
        as_term(self.given())


@section
class Residual(Section):
    """The covariance of the residuals.

    Parameters
    ----------
    known
        The name of a kernel of the units, if their covariance is known up to a variance.
    """

    source = specs.Residual
    unit: Names | None
    known: Text | None


@section
class Control(Section):
    """How the variances are searched for.

    Parameters
    ----------
    subspace
        The likelihood is that of the contrasts orthogonal to some columns: 0 for none, as in ML;
        1 for a constant; or a list of numeric columns that join the constant.
    """

    source, without = options.Control, ("checkpoint",)  # The job sets that.
    grid: Annotated[list[Share], Field(min_length=1)] | None
    subspace: Annotated[int, Field(ge=0, le=1)] | list[Text] | None


@section
class Solver(Section):
    """The iterative engine.

    Parameters
    ----------
    start
        A copy of an earlier run's ``blup.tsv``. It changes the number of rounds, not the answer.
    """

    source, files = iterative_settings.Solver, ("start",)
    start: Text | None


@section
class Prior(Section):
    """The prior of a term's variance.

    Parameters
    ----------
    df
        The degrees of freedom, which say how strong the prior is.
    scale
        A guess at the variance: a number, a number for each trait, or a matrix.
    inclusion
        For BayesB and BayesC, a guess at the share of markers with an effect. By default, 0.5.
    counts
        How many markers' worth of evidence that guess has. By default, 10.
    """

    df: Positive | None = None
    scale: options.Numbers | None = None
    inclusion: Annotated[float, Field(gt=0, lt=1)] | None = None
    counts: Positive | None = None


@section
class Windows(Section):
    """The stretches of the genome among which a Bayesian marker term's variance is divided."""

    borrows = {Fit.windows: ("markers", "length")}
    markers: Count | None
    length: Count | None

    def _judge(self) -> None:
        if self.markers and self.length:
            raise ValueError(": a window is a number of markers or a length. Give one of them.")


@section
class Sampler(Section):
    """Gibbs sampling, Monte Carlo EM and sampled error variances.

    Parameters
    ----------
    seed
        With the number of chains, it fixes every draw. By default it is the study's seed.
    priors
        A prior for each term that is named.
    """

    source, without = sampler.Sampler, ("cores", "checkpoint")  # The job sets these.
    seed: int | None = None
    priors: dict[str, Prior] | None
    checkpoint_seconds: Annotated[float, Field(ge=0)]


@section
class Association(Section):
    """An association scan.

    Parameters
    ----------
    kernel
        The kernel whose genotypes are scanned, after quality control. By default, the model's.
    threshold
        The p-value below which a marker counts as found. By default it is Bonferroni's, which is
        0.05 over the number of markers.
    parts
        The number of separate jobs that share the markers. By default it goes by their number.
    """

    source = Scan
    factor: Names | None
    kernel: Text | None = None
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None
    parts: Count | None = None


@section
class Model(Section):
    """A mixed model, and what is wanted from it.

    Parameters
    ----------
    fixed
        The fixed effects, as the right-hand side of a formula. A mapping gives each trait its
        own, and a trait that it leaves out has only the intercept, "1". Random terms may be added
        as in lme4.
    random
        The random terms, under names of your choice.
    kernels
        For a random term in ``fixed``, the name of its kernel, as in ``{line: A}``.
    means
        Fixed factors, whose levels' adjusted means and their differences are then written.
    stages
        With 2, each trial is analysed apart, and the genetic model is fitted to the adjusted means.
    weighted_means
        With two stages, whether each mean goes on with only a weight, in place of the covariance of
        its trial's errors. That is an approximation, which lets every engine take the means.
    traits
        This model's own traits. By default they are the study's.
    joint
        Whether the traits are fitted together, so that their covariances are estimated.
    weights
        A column of record weights. A record's residual variance is divided by its weight.
    residual
        True gives one residual variance for each trait, false gives none, and a mapping more.
    index
        A selection index, as a weight for each trait or environment.
    candidates
        A table of the lines or crosses to rank. By default all are ranked.
    pev
        Whether to give prediction error variances (PEV) and reliabilities. False leaves those
        columns empty, which saves their time.
    marker_effects
        Whether to write the effect of each marker. A term with a prior always does.
    windows
        The size of the windows, for a term with a prior on its markers.
    association
        True tests each marker as a fixed effect of this model, and a mapping also says how.
    heritability
        "record" gives the heritability of one record, and "entry" Cullis's, of an entry.
    genetic_value
        The terms that add up to a candidate's whole genetic value, by which varieties are chosen.
        It is then given beside the breeding value.
    environment
        The columns that together name a trial. By default they are those that the residual or a
        term is split by, or else the model's columns with headings such as site and year.
    field
        The columns of the plots' rows and columns, for the report's maps. By default they are
        those of the spatial term.
    outliers
        Records that lie far from the rest are always listed. "drop" also fits again without them.
    """

    borrows = {fit: ("family", "method", "engine", "reml", "fix", "control", "solver", "sampler")}
    fixed: Text | dict[str, Text] = "1"
    random: dict[str, Term] = {}
    kernels: dict[str, str | list[str | None]] | None = None
    means: Names | None = None
    stages: Annotated[int, Field(ge=1, le=2)] = 1
    weighted_means: bool = False
    traits: Names | None = None
    joint: bool = False
    family: Literal["gaussian", "threshold"] | None
    method: Literal["auto", *METHODS]  # type: ignore[valid-type]
    engine: Literal["auto", *ENGINES]  # type: ignore[valid-type]
    reml: bool
    weights: Text | None = None
    residual: bool | Residual = True
    fix: options.Variances | None
    index: Annotated[dict[str, float], Field(min_length=1)] | None = None
    candidates: Text | None = None
    pev: bool = True
    marker_effects: bool = False
    windows: Windows | None = None
    association: bool | Association = False
    heritability: Literal["record", "entry"] = "record"
    genetic_value: Names | None = None
    environment: Names | None = None
    field: Annotated[Distinct, Field(min_length=2, max_length=2)] | None = None
    outliers: Literal["keep", "drop"] = "keep"
    control: Control | None
    solver: Solver | None
    sampler: Sampler | None

    def _judge(self) -> None:
        normal = {"joint: true": self.joint, "stages: 2": self.stages == 2}
        normal |= {"outliers: drop": self.outliers == "drop"}
        normal |= {"heritability: entry": self.heritability == "entry"}
        normal |= {"association": self.association is not False}
        if self.family == "threshold" and (keys := [key for key in normal if normal[key]]):
            raise ValueError(f": a threshold trait cannot have {listing(keys)}. Take that out.")
        if self.method in BAYESIAN and self.association is not False:
            raise ValueError(
                f": association needs a likelihood, which method: {self.method} does not have."
            )
        ruled_out = [key for key in normal if normal[key]]
        if self.has_marker_prior and ruled_out:
            raise ValueError(f": a prior on markers cannot go with {listing(ruled_out)}.")
        if self.weighted_means and self.stages != 2:
            raise ValueError(": weighted_means is for a model with stages: 2.")
        if self.stages == 2 and not self.weighted_means and self._needs_equations:
            raise ValueError(
                ": the sparse and iterative engines, and the methods that sample, cannot take the "
                "covariance of a first stage's means. Add weighted_means: true."
            )
        if self.windows is not None and not self.has_marker_prior:
            raise ValueError(": windows needs a term with a prior on its markers.")

    @property
    def _needs_equations(self) -> bool:
        return self.engine in ("sparse", "iterative") or self.method in SAMPLING

    @property
    def has_marker_prior(self) -> bool:
        return any(term.given().get("prior") for term in self.random.values())

    def right_side(self, trait: str) -> str:
        fixed = self.fixed.get(trait, "1") if isinstance(self.fixed, dict) else self.fixed
        return fixed.strip().removeprefix("~")

    def terms(self, traits: Sequence[str]) -> dict[str, Spec]:
        """The random terms of some traits. Those of a formula are marked ``in_formula``."""
        terms, kernels = dict[str, Spec](), self.kernels or {}
        for trait in traits:
            names = stated_terms(right := self.right_side(trait))
            own = {name: kernel for name, kernel in kernels.items() if name in names}
            for name, term in stated_terms(right, own).items():
                keys = ("factor", "kernel", "by", "slopes")
                terms[name] = {key: getattr(term, key) for key in keys} | {"in_formula": True}
        for name, stated in self.random.items():
            if name in terms:
                raise ModelError(f"The term {name!r} is both in fixed and in random. Keep one.")
            if some := [t for t in traits if t in specs.as_names(stated.traits or t)]:
                terms[name] = stated.given() | ({"traits": some} if stated.traits else {})
        return terms

    def kernel_names(self, traits: Sequence[str]) -> list[str]:
        """Those of these traits' terms, and of the residual."""
        terms = self.terms(traits).values()
        names = [name for term in terms for name in specs.as_names(term.get("kernel"))]
        names += specs.as_names(getattr(self.residual, "known", None))
        return [name for name in dict.fromkeys(names) if name is not None]
