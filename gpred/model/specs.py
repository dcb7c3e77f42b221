"""How a user states the random terms and the residual."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np

from gpred.covariance.table import structure_class
from gpred.errors import ModelError, check_choice

if TYPE_CHECKING:
    import pandas as pd

    from gpred.data.genotype_matrix import Genotypes
    from gpred.kernels.base import Kernel

    KernelLike: TypeAlias = Kernel | Genotypes | pd.DataFrame | np.ndarray

Combination = Literal["product", "sum", "unordered", "reciprocal", "correlated"]
Covariance = Literal["unstructured", "diagonal", "fa", "fa1", "fa2", "rr", "rr1", "rr2"]
MarkerPrior = Literal["ridge", "bayesa", "bayesb", "bayesc", "bayesr", "lasso"]
COMBINATIONS = get_args(Combination)


def as_names(value: Any) -> tuple[str, ...]:
    """One column name, several, or none, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple) else (value,)


@dataclass(frozen=True, eq=False)
class Random:
    """A random term.

    Parameters
    ----------
    factor
        The column that holds the term's levels, such as the IDs of lines; or a list of columns.
    kernel
        The covariance among the levels, as a kernel, a labelled matrix or genotypes. For several
        columns, one for all or a list. None makes the levels independent.
    combine
        What several columns mean. "product" is their interaction, such as specific combining
        ability. "sum" adds effects from one set of levels, as for general combining ability in a
        diallel. "unordered" takes a×b as b×a, and "reciprocal" takes it as the negative.
        "correlated" gives each column its own effect of a level, as for direct and maternal
        effects.
    by
        A column, such as the environment, whose every level has its own effect.
    covariance
        The form of the covariance among the effects of one level, across traits, environments or
        slopes. "unstructured" estimates every covariance, and "diagonal" holds them at zero. "fa1",
        "fa2" and so on are factor analytic, with that many factors and a specific variance for each
        effect. "rr1", "rr2" and so on have the factors alone. "fa" and "rr" choose the number of
        factors by AIC.
    slopes
        Numeric columns on which each level has a random slope.
    intercept
        Whether each level has an effect of its own beside its slopes.
    traits
        The traits that the term applies to. By default it applies to all.
    genetic
        Whether the term counts in the breeding value (GEBV). By default it does if it has a kernel.
    parent
        Whether the records are of the levels' offspring, as in a sire model. The heritability
        then allows for a parent passing on only half of its breeding value.
    unknown
        What becomes of a record whose level the term does not know. "drop" leaves it out. With
        "keep", an ID that the kernel lacks, such as a check with no genotype, is taken as unrelated
        to all others, and a record whose level is blank gets no effect of the term.
    markers
        Markers of the term's kernel that also get a fixed effect, which then counts in the GEBV.
    prior
        A prior on the effects of the kernel's markers, which makes the term a Bayesian regression.
        All but "ridge" let a few markers have large effects. The model is then sampled.
    """

    factor: str | Sequence[str]
    kernel: "KernelLike | Sequence[KernelLike | None] | None" = field(default=None, repr=False)
    _: KW_ONLY
    combine: Combination = "product"
    by: str | None = None
    covariance: Covariance | str = "unstructured"
    slopes: str | Sequence[str] | None = None
    intercept: bool = True
    traits: str | Sequence[str] | None = None
    genetic: bool | None = None
    parent: bool | None = None
    unknown: Literal["drop", "keep"] = "drop"
    markers: str | Sequence[str] | None = None
    prior: MarkerPrior | None = None

    def __post_init__(self) -> None:
        check_choice("combine", self.combine, COMBINATIONS)
        check_choice("unknown", self.unknown, ("drop", "keep"))
        if isinstance(self.by, list | tuple):
            raise ModelError("by= takes the name of one column. Join several into a new one.")
        structure_class(self.covariance)
        factors = len(as_names(self.factor))
        if not factors:
            raise ModelError("A random term needs a factor: the column that holds its levels.")
        if self.combine in ("unordered", "reciprocal") and factors != 2:
            raise ModelError(f"combine={self.combine!r} needs two columns, one for each parent.")
        if self.combine != "product" and factors < 2:
            raise ModelError(f"combine={self.combine!r} needs a list of two or more columns.")
        if not self.intercept and not as_names(self.slopes):
            raise ModelError("A random term with intercept=False needs slopes.")
        kernels = self.kernels
        if len(kernels) != factors:
            raise ModelError(
                f"The term on {self.factor!r} has {factors} columns and {len(kernels)} kernels. "
                "Give one kernel for all, or one (or None) for each."
            )
        interaction = factors > 1 and self.combine not in ("sum", "correlated")
        if self.markers is not None and (kernels[0] is None or interaction):
            raise ModelError("markers needs a term that has a kernel and is no interaction.")
        if self.prior is not None:
            check_choice("prior", self.prior, get_args(MarkerPrior))
            effects = self.intercept + len(as_names(self.slopes))
            if kernels[0] is None:
                raise ModelError("A prior is on markers, so the term needs genotypes as a kernel.")
            if (factors > 1 and self.combine != "sum") or self.by is not None or effects > 1:
                raise ModelError(
                    "A term with a prior has one effect a marker, so it cannot be an interaction, "
                    "be split by a column or have slopes. Add those as a term without a prior."
                )
            if self.unknown == "keep":
                raise ModelError("A term with a prior cannot keep IDs that have no genotype.")
        if self.combine != "product" and any(other is not kernels[0] for other in kernels):
            raise ModelError(f"combine={self.combine!r} needs one kernel that the columns share.")

    @property
    def kernels(self) -> tuple[Any, ...]:
        """The kernel of each column."""
        if isinstance(self.kernel, list | tuple):
            return tuple(self.kernel)
        return (self.kernel,) * len(as_names(self.factor))


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """The covariance of the residuals, where it is more than one variance a trait.

    Parameters
    ----------
    by
        A column whose every level has its own residual variance, and its own spatial correlations;
        or several columns, whose combinations then do.
    unit
        The columns that say which rows were measured on one thing, so that their residuals may be
        correlated. By default each row is a unit.
    covariance
        The form of the covariance among the residuals of one unit.
    known
        The residual covariance R, if it is known up to a variance: a matrix with a row for each
        row of the data, or a labelled kernel of the units.
    ar1
        The columns that number the plots' rows and columns, or just one of them. Plots are then
        correlated by ρ to the power of their distance in each direction.
    nugget
        Whether each plot has an independent error beside the spatial one.
    """

    by: str | Sequence[str] | None = None
    unit: str | Sequence[str] | None = None
    covariance: Literal["unstructured", "diagonal"] = "unstructured"
    known: "KernelLike | None" = field(default=None, repr=False)
    ar1: str | Sequence[str] | None = None
    nugget: bool = False

    def __post_init__(self) -> None:
        check_choice("covariance of a residual", self.covariance, ("unstructured", "diagonal"))
        directions = as_names(self.ar1)
        if self.ar1 is not None and not 0 < len(set(directions)) == len(directions) <= 2:
            raise ModelError("ar1= takes one column, or two different ones, as in ['row', 'col'].")
        if self.nugget and not directions:
            raise ModelError("A nugget is the independent part of a spatial residual: give ar1=.")
        if directions and (self.known is not None or self.unit is not None):
            raise ModelError("A residual with ar1= takes neither known= nor unit=.")


@dataclass(frozen=True, eq=False)
class Spline:
    """A smooth trend over a field: a two-dimensional P-spline, in five random parts.

    It brings its own fixed effects, which are the two coordinates and their product.

    Parameters
    ----------
    coordinates
        The two numeric columns that give each plot's position.
    segments
        The number of equal segments of the spline in each direction, or one number for both. More
        allow finer trends. By default there is one for every two rows or columns, and at most 20.
    by
        A column, or several, whose every level is a field with a trend of its own.

    Examples
    --------
    >>> import gpred
    >>> gpred.Spline(["col", "row"], segments=[16, 20], by="env").segments
    [16, 20]
    """

    coordinates: Sequence[str]
    _: KW_ONLY
    segments: int | Sequence[int] | None = None
    by: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if len(as_names(self.coordinates)) != 2 or len(set(self.coordinates)) != 2:
            raise ModelError("A spline needs two different columns, as in ['col', 'row'].")
        counts = np.atleast_1d(self.segments if self.segments is not None else 2)
        if (
            counts.shape not in ((1,), (2,))
            or counts.dtype.kind not in "iu"
            or not 2 <= counts.min() <= counts.max() <= 200
        ):
            raise ModelError("A spline's segments are one or two whole numbers from 2 to 200.")
