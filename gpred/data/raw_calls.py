"""Genotype cells before their coding is known, and the user's options for reading them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.data.cells import MissingCodes, missing_codes
from gpred.data.genotype_matrix import Genotypes
from gpred.errors import InputError, check_choice

CODINGS = ("dosage", "centred", "binary", "letters")


@dataclass(frozen=True)
class Reading:
    """What the user has said about a set of genotypes. ``where`` names it in messages."""

    where: str
    coding: str | None = None
    ploidy: int | None = None
    missing: frozenset[str] = frozenset()
    like: Genotypes | None = None
    spelled: bool = False  # Whether the file itself shows that ploidy.

    @classmethod
    def of(
        cls,
        where: object,
        coding: str | None,
        ploidy: int | None,
        missing: MissingCodes,
        like: object,
    ) -> "Reading":
        spellings = {"centered": "centred", "012": "dosage", "-101": "centred", "01": "binary"}
        coding = coding and spellings.get(str(coding).replace("/", ""), coding)
        if coding is not None:
            check_choice("coding", coding, CODINGS, InputError)
        if ploidy is not None and ploidy not in range(1, 101):
            raise InputError(f"ploidy must be a whole number from 1 to 100, not {ploidy!r}.")
        like = getattr(like, "genotypes", like)
        if like is not None and not isinstance(like, Genotypes):
            raise InputError("like= takes genotypes, or a kernel that gpred made from genotypes.")
        return cls(str(where), coding, ploidy and int(ploidy), missing_codes(missing), like)


@dataclass
class Calls:
    """Cells as they came, markers by individuals: numbers, or positions in a ``vocabulary``."""

    ids: pd.Index
    markers: pd.DataFrame
    cells: np.ndarray
    vocabulary: list[str] | None = None

    def parts(self) -> Iterator[slice]:
        size = max(2**19 // len(self.ids), 1)
        return (slice(start, start + size) for start in range(0, len(self.cells), size))

    def counts(self) -> np.ndarray:
        """How often each word of the vocabulary occurs."""
        size = len(self.vocabulary or ())
        cells = self.cells if self.cells.flags.c_contiguous else self.cells.T
        step = max(2**19 // cells.shape[1], 1)
        runs = (cells[start : start + step].ravel() for start in range(0, len(cells), step))
        return np.sum([np.bincount(run, minlength=size) for run in runs], axis=0)

    def stray(self, cell: float, shown: str, reading: Reading, problem: str) -> InputError:
        """The error for the first cell equal to ``cell``."""
        for part in self.parts():
            if len(found := np.argwhere(self.cells[part] == cell)):
                break
        marker, individual = self.markers.index[part][found[0, 0]], self.ids[found[0, 1]]
        remedy = f"If it stands for no call, give missing={shown}."
        lines = {marker: self.cells[part][found[0, 0]], individual: self.cells[:, found[0, 1]]}
        for name, cells in lines.items():
            if len(cells) > 3 and len(np.unique(cells)) > min(len(cells) / 2, 12):
                remedy += (
                    f" If {name!r} holds something other than calls, leave it out of the table."
                )
                break
        if {"sire", "dam"} <= {name.casefold() for name in self.markers.index[:10]}:
            remedy = (
                "With columns for a sire and a dam, this looks like a pedigree: give it as one."
            )
        return InputError(
            f"{reading.where}: marker {marker!r} has the value {shown} for {individual!r}, which "
            f"{problem} {remedy}"
        )
