"""A file of genotypes in text, with all that the user has said about it."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpred.data.raw_calls import Reading
from gpred.io.text_file import TextFile


@dataclass(frozen=True)
class GenotypeFile:
    text: TextFile
    reading: Reading
    format: str | None = None
    markers_in: str | None = None
    known: frozenset[str] = frozenset()  # The IDs of some individuals.
    ignore: frozenset[str] | None = None  # The rows and columns that hold no calls.

    @property
    def path(self) -> str:
        return str(self.text.path)

    def ids_among(self, written: Sequence[str], shortened: Sequence[str]) -> Sequence[str]:
        """IDs without what a program added to them, unless the records have it too."""
        as_written = len(self.known.intersection(written)) > len(self.known.intersection(shortened))
        return written if as_written or len(set(shortened)) < len(set(written)) else shortened
