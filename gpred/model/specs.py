"""How a user states the random terms and the residual."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from gpred.errors import ModelError, check_choice

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from gpred.data.genotype_matrix import Genotypes
    from gpred.kernels.base import Kernel

    KernelLike: TypeAlias = Kernel | Genotypes | pd.DataFrame | np.ndarray

Combination = Literal["product", "sum", "unordered", "reciprocal", "correlated"]
Covariance = Literal["unstructured", "diagonal"]
COMBINATIONS, COVARIANCES = get_args(Combination), get_args(Covariance)


def as_names(value: Any) -> tuple[str, ...]:
    """One column name, several, or none, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _check_by(by: object) -> None:
    if isinstance(by, list | tuple):
        raise ModelError("by= takes the name of one column. Join several into a new one.")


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
        slopes. "unstructured" estimates every covariance, and "diagonal" holds them at zero.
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

    def __post_init__(self) -> None:
        check_choice("combine", self.combine, COMBINATIONS)
        _check_by(self.by)
        check_choice("covariance", self.covariance, COVARIANCES)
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
        A column whose every level has its own residual variance.
    unit
        The columns that say which rows were measured on one thing, so that their residuals may be
        correlated. By default each row is a unit.
    covariance
        The form of the covariance among the residuals of one unit.
    known
        The residual covariance R, if it is known up to a variance: a matrix with a row for each
        row of the data, or a labelled kernel of the units.
    """

    by: str | None = None
    unit: str | Sequence[str] | None = None
    covariance: Covariance | str = "unstructured"
    known: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_by(self.by)
        check_choice("covariance", self.covariance, COVARIANCES)
