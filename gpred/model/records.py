"""Which records a model can use, and an account of those that it cannot."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpred.data.ids import near_matches
from gpred.errors import InputError, ModelError, listing
from gpred.kernels.base import Kernel
from gpred.model.coding import positions
from gpred.model.columns import Factor

DROPPED_COLUMNS = ["row", "trait", "column", "value", "reason", "suggestion"]


class Records:
    """The rows in use for each trait. A row with no value of a trait is no record of it."""

    def __init__(self, responses: dict[str, np.ndarray]) -> None:
        self.usable = {trait: ~np.isnan(values) for trait, values in responses.items()}
        self.notes: list[str] = []
        self._dropped: list[pd.DataFrame] = []
        for trait, values in responses.items():
            if not self.usable[trait].any():
                raise ModelError(f"The trait {trait!r} has no records: every value is missing.")
            self._note_missing_codes(trait, values[self.usable[trait]])

    def _note_missing_codes(self, trait: str, values: np.ndarray) -> None:
        codes = (-9, -99, -999, -9999)
        if values.min() > -9 or not any(code in values for code in codes):
            return
        others = values[~np.isin(values, codes)]
        for code in codes:
            if not (count := int(np.sum(values == code))) or len(others) < 2:
                continue
            apart = others.min() >= 0 or code < min(others.min(), others.mean() - 3 * others.std())
            if apart or count > 3 * np.unique(others, return_counts=True)[1].max():
                self.notes.append(
                    f"{count:,} records of {trait!r} are exactly {code}, which looks like a code "
                    "for a missing value. They are used as numbers; write NA if they are missing."
                )

    def drop_missing(self, name: str, missing: np.ndarray, traits: Sequence[str]) -> None:
        """Drop the records that have no value in a column that their model needs."""
        for trait in traits if np.count_nonzero(missing) else ():
            if len(rows := self._take_out(trait, missing)):
                self._list(rows, trait, name, "missing value")
                self.notes.append(
                    f"{len(rows):,} records of {trait!r} are dropped because {name!r} is missing, "
                    f"first in data row {rows[0] + 1}."
                )

    def drop_unmatched(
        self, name: str, factor: Factor, kernel: Kernel, term: str, traits: Sequence[str]
    ) -> None:
        """Drop the records whose ID a kernel lacks. Near matches are suggested, never used."""
        absent = (positions(kernel, factor) < 0) & (factor.codes >= 0)
        for trait in traits:
            if not len(rows := self._take_out(trait, absent)):
                continue
            labels = factor.take(rows).labels()
            ids = pd.unique(labels)
            near = near_matches(ids, kernel.ids)
            pairs = [f"{ours!r} may be {theirs!r}" for ours, theirs in near.items()]
            hint = f" Near matches, not used: {', '.join(pairs[:3])}." if near else ""
            if not self.usable[trait].any():
                raise InputError(
                    f"No ID in the column {name!r} matches the kernel of the term {term!r}. The "
                    f"records have {listing(ids, 3)}; the kernel has {listing(kernel.ids, 3)}."
                    f"{hint} Make the IDs the same in both."
                )
            reason = f"not in the kernel of {term}"
            self._list(rows, trait, name, reason, labels, [near.get(id_) for id_ in labels])
            self.notes.append(
                f"{len(rows):,} records of {trait!r} are dropped because the kernel of the term "
                f"{term!r} lacks {len(ids):,} IDs in {name!r}: {listing(ids)}.{hint}"
            )

    def drop_levels(
        self, rows: np.ndarray, trait: str, name: str, levels: np.ndarray, note: str
    ) -> None:
        """Drop the records of fixed levels that are all in one class of a threshold trait."""
        self.usable[trait][rows] = False
        self._list(rows, trait, name, "its level is all in one class", levels)
        self.notes.append(note)

    def note_misspelt(self, name: str, kernel: Kernel | None) -> None:
        """IDs that are kept as unrelated, though they look like some that the kernel has."""
        if kernel is None or kernel.unrelated.empty:
            return
        if near := near_matches(kernel.unrelated, kernel.known.ids):
            pairs = [f"{ours!r} may be {theirs!r}" for ours, theirs in near.items()]
            self.notes.append(
                f"{len(near):,} IDs in {name!r} are not in the kernel and are taken as unrelated, "
                f"though {', '.join(pairs[:3])}. If so, make the IDs the same in both."
            )

    def _take_out(self, trait: str, rows: np.ndarray) -> np.ndarray:
        lost = np.flatnonzero(self.usable[trait] & rows)
        self.usable[trait][lost] = False
        return lost

    def _list(
        self,
        rows: np.ndarray,
        trait: str,
        name: str,
        why: str,
        ids: object = None,
        near: object = None,
    ) -> None:
        values = (rows + 1, trait, name, ids, why, near)
        self._dropped.append(pd.DataFrame(dict(zip(DROPPED_COLUMNS, values, strict=True))))

    def rows(self, trait: str) -> np.ndarray:
        if not self.usable[trait].any():
            raise ModelError(f"No record of {trait!r} is left. {' '.join(self.notes)}")
        return np.flatnonzero(self.usable[trait])

    def dropped(self) -> pd.DataFrame | None:
        return pd.concat(self._dropped, ignore_index=True) if self._dropped else None
