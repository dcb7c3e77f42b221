"""How a user states the random terms and the residual."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from gpred.errors import ModelError, check_choice

COMBINATIONS = ("product", "sum", "unordered", "reciprocal", "correlated")
COVARIANCES = ("unstructured", "diagonal")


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

    factor: the column that holds its levels, or several columns.
    kernel: their covariance, as a kernel, a labelled matrix or genotypes. For several columns, one
        for all or a list. None makes the levels independent.
    combine: what several columns mean. "product" is their interaction, such as SCA; "sum" adds
        effects from one set of levels, as for diallel GCA; "unordered" takes a×b as b×a;
        "reciprocal" takes it as the negative; "correlated" gives each column its own effect of a
        level, as for direct and maternal effects.
    by: a column, such as the environment, whose every level has its own effect.
    covariance: "unstructured" or "diagonal", among the effects of one level.
    slopes: numeric columns with a random slope; ``intercept=False`` leaves only the slopes.
    traits: the responses that the term applies to. By default, all.
    genetic: whether the term counts in the GEBV. By default, if it has a kernel.
    parent: True if the records are of the levels' offspring, as in a sire model. The heritability
        then allows for a parent passing on only half of its breeding value.
    """

    factor: str | Sequence[str]
    kernel: Any = field(default=None, repr=False)
    _: KW_ONLY
    combine: str = "product"
    by: str | None = None
    covariance: str = "unstructured"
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

    by: a column whose every level has its own residual variance.
    unit: the columns that say which rows were measured on one thing, so that their residuals may
        be correlated. By default each row is a unit.
    covariance: "unstructured" or "diagonal", among the residuals of one unit.
    known: R, if it is known up to a variance: a matrix with a row for each row of the data, or a
        labelled kernel of the units.
    """

    by: str | None = None
    unit: str | Sequence[str] | None = None
    covariance: str = "unstructured"
    known: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _check_by(self.by)
        check_choice("covariance", self.covariance, COVARIANCES)
