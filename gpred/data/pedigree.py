"""Who descends from whom.

The compiled passes are imported where they are used, so that naming a Pedigree loads no Numba.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from gpred.data.group_codes import warn_of_codes
from gpred.errors import InputError, check_choice, listing, warn

_METHODS = ("exact", "iterative")


class Pedigree:
    """Animals or plants, with parents before their progeny.

    ``read_pedigree`` makes one from a table in any order. The parameters are kept as attributes.

    Parameters
    ----------
    ids : pandas.Index
        The individuals' IDs, as text.
    sire, dam : numpy.ndarray
        Each individual's parents, as earlier positions in ``ids``, or -1 for unknown.
    birth_year : numpy.ndarray, optional
        Each individual's year of birth, with NaN where it is unknown.
    doubtful : pandas.Index, optional
        The parents that look like codes for groups. Taking one as an individual draws a warning.
    """

    def __init__(
        self,
        ids: pd.Index,
        sire: np.ndarray,
        dam: np.ndarray,
        birth_year: np.ndarray | None = None,
        doubtful: pd.Index | None = None,
    ) -> None:
        self.ids, self.birth_year = ids, birth_year
        self.doubtful = ids[:0] if doubtful is None else doubtful
        self.sire, self.dam = np.array(sire, dtype=np.int32), np.array(dam, dtype=np.int32)
        own = np.arange(len(ids), dtype=np.int32)
        for parent in (self.sire, self.dam):
            if parent.shape != own.shape or ((parent >= own) | (parent < -1)).any():
                raise InputError(
                    "A Pedigree takes each parent as an earlier position, or -1. "
                    "Use read_pedigree, which matches and sorts a table of IDs."
                )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"<Pedigree of {len(self):,} individuals>"

    def to_frame(self) -> pd.DataFrame:
        """The pedigree as a table, with parents before their progeny.

        Returns
        -------
        pandas.DataFrame
            The columns id, sire, dam and perhaps birth_year. An unknown parent is missing.
        """
        labels = np.append(self.ids.to_numpy(dtype=object), np.array([None]))
        columns = {"id": labels[:-1], "sire": labels[self.sire], "dam": labels[self.dam]}
        frame = pd.DataFrame(columns, dtype=object)
        return frame if self.birth_year is None else frame.assign(birth_year=self.birth_year)

    def inbreeding(self, method: str = "exact") -> pd.Series:
        """Each individual's inbreeding coefficient.

        Parameters
        ----------
        method : {"exact", "iterative"}, default "exact"
            "exact" takes unknown parents as unrelated. "iterative" (VanRaden 1992) takes them to be
            as related as the known parents of the same birth year.

        Returns
        -------
        pandas.Series
            The coefficients, indexed by ID.

        Examples
        --------
        >>> import gpred
        >>> import pandas as pd
        >>> table = pd.DataFrame({"id": ["a", "b", "c"], "sire": [0, "a", "a"], "dam": [0, 0, "b"]})
        >>> gpred.read_pedigree(table).inbreeding().tolist()
        [0.0, 0.0, 0.25]
        """
        check_choice("inbreeding method", method, _METHODS, InputError)
        warn_of_codes(self.doubtful)
        values = self._exact if method == "exact" else self._iterative
        return pd.Series(values, index=self.ids, name="inbreeding", copy=True)

    def summary(self) -> pd.Series:
        """The size, completeness, depth and exact inbreeding of the pedigree.

        Returns
        -------
        pandas.Series
            Named figures, such as individuals, founders, max_depth and mean_inbreeding.
        """
        known = (self.sire >= 0).astype(np.int8) + (self.dam >= 0)
        longest, equivalent = self._depths
        figures = {
            "individuals": len(self),
            "sires": int(np.count_nonzero(np.bincount(self.sire + 1)[1:])),
            "dams": int(np.count_nonzero(np.bincount(self.dam + 1)[1:])),
            "founders": int((known == 0).sum()),
            "one_parent_known": int((known == 1).sum()),
            "both_parents_known": int((known == 2).sum()),
            "selfed": int(((known == 2) & (self.sire == self.dam)).sum()),
            "max_depth": int(longest.max()),
            "mean_depth": float(longest.mean()),
            "mean_equivalent_generations": float(equivalent.mean()),
            "inbred": int((self._exact > 0).sum()),
            "mean_inbreeding": float(self._exact.mean()),
            "max_inbreeding": float(self._exact.max()),
        }
        return pd.Series(figures, dtype=object, name="pedigree")

    @cached_property
    def _depths(self) -> tuple[np.ndarray, np.ndarray]:
        from gpred.data.pedigree_passes import depths

        return depths(self.sire, self.dam)

    @cached_property
    def _exact(self) -> np.ndarray:
        from gpred.data.inbreeding import exact_inbreeding

        return exact_inbreeding(self.sire, self.dam)

    @cached_property
    def _iterative(self) -> np.ndarray:
        from gpred.data.inbreeding import iterative_inbreeding

        return iterative_inbreeding(self.sire, self.dam, self._cohorts())

    def _cohorts(self) -> np.ndarray:
        """Birth years numbered from 0. Founders with no year come before every year."""
        if self.birth_year is None:
            warn(
                "The pedigree has no birth years, so iterative inbreeding groups individuals by "
                "their number of known generations. Give a birth_year column to use years."
            )
            return self._depths[0]
        undated = np.isnan(self.birth_year)
        if (lacking := undated & ((self.sire >= 0) | (self.dam >= 0))).any():
            raise InputError(
                "Iterative inbreeding needs the birth year of every individual with a known "
                f"parent, and there is none for {listing(self.ids[lacking])}. "
                "Fill those in, even roughly, or use exact inbreeding."
            )
        return np.unique(np.where(undated, -np.inf, self.birth_year), return_inverse=True)[1]
