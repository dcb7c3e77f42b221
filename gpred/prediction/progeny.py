"""The variance among the progeny of every pair of parents, under Haldane's map function.

It is a quadratic form in the linkage matrix C, whose entries are sums of powers of
r = 1 - 2c = exp(-2 × Morgans). A power of r factorises at any point between two markers, so what
lies to one side of a block of markers acts on it through one running sum for each power.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from gpred.linalg.dense import chunks, dot

Loads = Callable[[slice], np.ndarray]  # For a run of markers in map order: markers by parents.
_BLOCK, _TILE = 256, 256


class Linkage(NamedTuple):
    """An entry of C as a function of r, and as Σ weight × r^power."""

    entry: Callable[[np.ndarray], np.ndarray]
    powers: np.ndarray
    weights: np.ndarray

    def after_meiosis(self) -> "Linkage":
        return Linkage(lambda r: r * self.entry(r), self.powers + 1, self.weights)


_TERMS = np.arange(1, 45)  # The rest of r / (2 - r) is below 1e-13.
GAMETES = Linkage(lambda r: r, np.ones(1), np.ones(1))
LINES = {"dh": GAMETES, "ril": Linkage(lambda r: r / (2 - r), _TERMS, 0.5**_TERMS)}
PROGENY = (*LINES, "outbred")


def _decay(morgans: np.ndarray) -> np.ndarray:
    """Cut off before subnormal numbers, which are slow."""
    return np.exp(-2 * np.minimum(morgans, 30)) * (morgans < 30)


def _linked(
    loads: Loads, places: np.ndarray, linkage: Linkage
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block of H, with the same block of CH."""
    parts, powers = list(chunks(len(places), _BLOCK)), linkage.powers[:, None]

    def reach(part: slice, point: float) -> np.ndarray:
        return _decay(powers * np.abs(places[part] - point))

    def carried(
        sums: np.ndarray, since: float, H: np.ndarray, part: slice, to: float
    ) -> np.ndarray:
        return sums * _decay(powers * abs(to - since)) + dot(reach(part, to), H)

    nothing = np.zeros((len(powers), loads(slice(0, 1)).shape[1]))
    ahead = [(nothing, places[-1])]
    for part in parts[:0:-1]:
        ahead.append((carried(*ahead[-1], loads(part), part, places[part][0]), places[part][0]))
    behind = nothing, places[0]
    for part in parts:
        H, own, sides = loads(part), places[part], (behind, ahead.pop())
        within = linkage.entry(_decay(np.abs(own[:, None] - own)))
        rows = np.hstack([within, *(reach(part, point).T * linkage.weights for _, point in sides)])
        yield H, dot(rows, np.vstack([H, *(sums for sums, _ in sides)]))
        behind = carried(*behind, H, part, own[-1]), own[-1]


def _own_forms(loads: Loads, places: np.ndarray, linkage: Linkage) -> np.ndarray:
    """The diagonal of H'CH."""
    return np.sum([np.einsum("ij,ij->j", *pair) for pair in _linked(loads, places, linkage)], 0)


def _upper_forms(loads: Loads, places: np.ndarray, linkage: Linkage, n: int) -> np.ndarray:
    """The upper triangle of H'CH."""
    strips = [
        (tile, np.zeros((tile.stop, tile.stop - tile.start), order="F"))
        for tile in chunks(n, _TILE)
    ]
    for H, CH in _linked(loads, places, linkage):
        left, right = np.asfortranarray(H), np.asfortranarray(CH)
        for tile, strip in strips:
            dgemm(
                1.0,
                left[:, : tile.stop],
                right[:, tile],
                1.0,
                strip,
                trans_a=True,
                overwrite_c=True,
            )
    return np.hstack([np.pad(strip, ((0, n - tile.stop), (0, 0))) for tile, strip in strips])


def cross_variances(
    dosages: Loads, phases: Loads | None, places: np.ndarray, progeny: str, n: int
) -> np.ndarray:
    """For the pairs of ``np.triu_indices(n, 1)``.

    ``dosages`` gives effect × dosage / 2, and ``phases`` effect × (first - second haplotype) / 2.
    """
    i, j = np.triu_indices(n, 1)
    own = np.zeros(n) if phases is None else _own_forms(phases, places, GAMETES)
    if progeny == "outbred":
        return np.maximum(own[i] + own[j], 0)
    if phases is not None:  # The F1s differ, and each segregates for what its gametes brought.
        own += _own_forms(phases, places, LINES[progeny].after_meiosis())
    forms = _upper_forms(dosages, places, LINES[progeny], n)
    own += forms.diagonal()
    return np.maximum(own[i] + own[j] - 2 * forms[i, j], 0)
