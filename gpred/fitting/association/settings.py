"""The settings of a scan, which the library and the config share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpred.errors import ModelError


@dataclass(frozen=True, kw_only=True)
class Scan:
    """An association scan.

    Parameters
    ----------
    exact
        Whether the variances are estimated again at each marker. Otherwise their ratios are kept.
    screen
        With ``exact``, only markers whose p at the kept variances is below this are refitted.
    leave_chromosome_out
        Whether each chromosome is tested with kernels that are made from the other chromosomes.
    min_maf
        Markers with a lower minor allele frequency among those with records are not tested.
    factor
        The column with the IDs of the genotypes; or two columns of parents, whose dosages are
        added. By default it is that of the genetic term.
    """

    exact: bool = False
    screen: float | None = None
    leave_chromosome_out: bool = False
    min_maf: float = 0.0
    factor: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.exact, bool | np.bool_):
            raise ModelError(f"exact is true or false, not {self.exact!r}.")
        if self.screen is not None and not (self.exact and 0 < self.screen <= 1):
            raise ModelError("screen is a p-value above 0 and at most 1, and goes with exact.")
        if not 0 <= self.min_maf <= 0.5:
            raise ModelError(f"min_maf must be between 0 and 0.5, not {self.min_maf}.")
