"""Whether a VCF file's dosages (DS) say what its calls (GT) say, and on what scale."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gpred.errors import warn

_STEPS, _MOST = 100, 10_000  # DS is tallied in hundredths, up to 100.
_APART = 0.995  # An uncertain call's DS may lie almost a whole allele from its GT.


@dataclass
class Agreement:
    # How often each number of alleles, copies of ALT and DS occur together.
    _tally: Counter[tuple[int, int, int]] = field(default_factory=Counter)
    _first: dict[tuple[int, int, int], tuple[int, int]] = field(
        default_factory=dict
    )  # Line, sample.
    _dosed: int = 0

    def add(
        self,
        codes: np.ndarray,
        copies: np.ndarray,
        sizes: np.ndarray,
        dosages: np.ndarray,
        lines: list[int],
    ) -> None:
        """``codes`` are positions in ``copies`` and ``sizes``, for each site and sample."""
        given = np.flatnonzero(dosages == dosages)
        self._dosed += len(given)
        steps = np.rint(_STEPS * np.clip(dosages.ravel()[given], 0, _MOST / _STEPS)).astype(
            np.int64
        )
        pairs, keys = pd.factorize(codes.ravel()[given].astype(np.int64) * (_MOST + 1) + steps)
        firsts = np.empty(len(keys), dtype=np.int64)
        firsts[pairs[::-1]] = given[::-1]
        for key, count, first in zip(
            keys.tolist(), np.bincount(pairs).tolist(), firsts.tolist(), strict=True
        ):
            code, step = divmod(key, _MOST + 1)
            if copies[code] >= 0:
                entry = int(sizes[code]), int(copies[code]), step
                self._tally[entry] += count
                site, sample = divmod(first, codes.shape[1])
                self._first.setdefault(entry, (lines[site], sample))

    def scales(self, key: str, ids: pd.Index, where: str) -> dict[int, tuple[int, bool]]:
        """For each ploidy: the highest DS, and whether it counts REF. Warns of disagreement."""
        if key == "DS" and not self._dosed:
            warn(f"{where} has no DS, so its calls (GT) were read. Leave out field=.")
        if not self._tally:
            return {}
        entries, counts = np.array(list(self._tally)), np.array(list(self._tally.values()))
        sizes, copies, dosages = entries[:, 0], entries[:, 1], entries[:, 2] / _STEPS
        scales, wrong = {}, np.zeros(len(counts), dtype=bool)
        for size in np.unique(sizes).tolist():
            own = sizes == size
            scales[size] = _scale(size, copies[own], dosages[own], counts[own])
            wrong[own] = _gaps(size, copies[own], dosages[own], *scales[size]) > _APART
        if any(mirrored for _, mirrored in scales.values()):
            done = "It was turned to count ALT." if key == "DS" else "GT was read."
            warn(f"{where}: DS counts the REF allele, and GT the ALT allele. {done}")
        if counts[wrong].sum() > 0.005 * counts[(copies > 0) | (dosages > 0)].sum():
            line, sample = min(self._first[tuple(entry)] for entry in entries[wrong].tolist())
            other = "GT" if key == "DS" else "DS"
            warn(
                f"{where}: GT and DS differ by a whole allele or more in {counts[wrong].sum():,} "
                f"calls, first for {ids[sample]!r} in line {line:,}. {key} was read. If {other} is "
                f"the right one, give field={other!r}."
            )
        return scales


def _gaps(
    size: int, copies: np.ndarray, dosages: np.ndarray, top: int, mirrored: bool
) -> np.ndarray:
    """The number of alleles between GT and DS, where DS runs from 0 to ``top``."""
    shares = 1 - dosages / top if mirrored else dosages / top
    return np.where(dosages > top + 0.01, size, np.abs(shares * size - copies))


def _scale(
    size: int, copies: np.ndarray, dosages: np.ndarray, counts: np.ndarray
) -> tuple[int, bool]:
    """DS counts ALT from 0 to the ploidy, unless many calls deny it and another reading fits."""

    def misfits(scale: tuple[int, bool]) -> int:
        return counts[_gaps(size, copies, dosages, *scale) > _APART].sum()

    def error(scale: tuple[int, bool]) -> float:
        return counts @ _gaps(size, copies, dosages, *scale) ** 2

    usual = size, False
    best = min(
        [usual, *((top, way) for top in (size, 1, 2, 4, 6, 8) for way in (False, True))], key=error
    )
    denied = misfits(usual) > 0.05 * counts[(copies > 0) | (dosages > 0)].sum()
    return (
        best
        if denied and 4 * misfits(best) < misfits(usual) and 2 * error(best) < error(usual)
        else usual
    )
