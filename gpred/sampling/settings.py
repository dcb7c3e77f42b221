"""The settings of the sampling methods."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from gpred._resources import thread_limit
from gpred.errors import ModelError, check_choice

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

DRAWS = 5000  # Of a Gibbs fit, by default.
SweepScheme = Literal["blocked", "single-pass"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampler:
    """Settings of Gibbs sampling, Monte Carlo EM and sampled error variances.

    Parameters
    ----------
    scheme
        "blocked" draws the effects one level at a time, and "single-pass" all with one solve.
    draws
        The draws kept in each chain, 5,000 by default. For sampled error variances, and for the
        data sets that Monte Carlo EM simulates, the default falls as the model grows.
    burn_in
        The rounds that are discarded before any draw is kept.
    thin
        The rounds for each draw that is kept.
    chains
        The number of independent chains.
    cores
        The most chains to run at once. By default, the physical cores that may be used.
    seed
        With the number of chains, it fixes every draw, whatever the cores.
    priors
        By term, {"df": ν, "scale": s}: scaled inverse chi-square, or inverse Wishart (ν, νs).
        BayesB and BayesC also take "inclusion" and "counts", for the share of markers that act.
    checkpoint
        A folder that chains are saved to, and resume from.
    checkpoint_seconds
        The time from one saving of a chain to the next.
    """

    scheme: SweepScheme = "blocked"
    draws: int | None = None
    burn_in: int = 1000
    thin: int = 1
    chains: int = 2
    cores: int | None = None
    seed: int = 1
    priors: "Mapping[str, Mapping[str, ArrayLike]] | None" = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_seconds: float = 60.0

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, get_args(SweepScheme))
        for name, least in {
            "draws": 4,
            "burn_in": 0,
            "thin": 1,
            "chains": 1,
            "cores": 1,
            "seed": 0,
        }.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise ModelError(
                    f"The sampler's {name} must be a whole number from {least}, not {value!r}."
                )

    @property
    def workers(self) -> int:
        return min(self.chains, self.cores or min(thread_limit(), physical_cores()))


def physical_cores() -> int:
    """Among the processors that this process may use; two threads of one core count once."""
    if not hasattr(os, "sched_getaffinity"):
        return thread_limit()
    files = [
        Path(f"/sys/devices/system/cpu/cpu{n}/topology/thread_siblings_list")
        for n in os.sched_getaffinity(0)
    ]
    return len({file.read_text() if file.exists() else file for file in files})
