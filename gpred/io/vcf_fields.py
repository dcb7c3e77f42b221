"""One dosage from the fields of a VCF file that speak of it: GT, DS and DP."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.data import packed
from gpred.data.call_store import smallest_store, stack
from gpred.data.cells import as_number
from gpred.data.coding import interpret
from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import warn
from gpred.io.vcf_agreement import Agreement


@dataclass
class SiteCalls:
    """Some sites by all samples."""

    lines: list[int]
    codes: np.ndarray  # Each GT, as a position in the next two.
    copies: np.ndarray  # Of ALT, or -1 for no call.
    sizes: np.ndarray  # The number of alleles, or 0 where a lone dot does not show it.
    dosages: np.ndarray | None = None
    unread: np.ndarray | None = None  # Where DP is 0.


@dataclass
class Fields:
    """Gathers the sites of a file. ``key`` is the field that is preferred."""

    key: str
    ids: pd.Index
    reading: Reading
    _blocks: list[np.ndarray | SiteCalls] = field(default_factory=list)
    _unread: dict[int, np.ndarray] = field(default_factory=dict)  # By block, a bit a call.
    _ploidies: set[int] = field(default_factory=set)
    _agreement: Agreement = field(default_factory=Agreement)
    _blind: int = 0  # Calls without reads.
    _blind_alt: int = 0  # Those of them that hold some ALT.
    _bytes: int = 0

    def add(self, calls: SiteCalls) -> None:
        self._ploidies.update(calls.sizes[calls.copies >= 0].tolist())
        if calls.dosages is not None:
            codes = [code for code in map(as_number, self.reading.missing) if code is not None]
            calls.dosages[np.isin(calls.dosages, codes)] = np.nan
            self._agreement.add(calls.codes, calls.copies, calls.sizes, calls.dosages, calls.lines)
        if calls.unread is not None:
            copies = calls.copies[calls.codes[calls.unread]]
            dosages = np.nan if calls.dosages is None else calls.dosages[calls.unread]
            self._blind += int(((copies >= 0) | (dosages == dosages)).sum())
            self._blind_alt += int(np.where(copies < 0, dosages > 0, copies > 0).sum())
            self._unread[len(self._blocks)] = np.packbits(calls.unread)
        if self.key == "DS":
            self._blocks.append(replace(calls, unread=None))
            self._bytes += 12 * calls.codes.size
        else:
            self._blocks.append(block := _hard_calls(calls))
            self._bytes += block.nbytes
        self._bytes += 200 * len(calls.lines) + calls.codes.size // 8 * (calls.unread is not None)
        remedy = "Convert it with plink2 --make-bed."
        require_memory(2.0 * self._bytes, f"Reading {self.reading.where}", remedy)

    def genotypes(self, markers: pd.DataFrame) -> Genotypes:
        where, note = self.reading.where, ""
        # Only imputation can find ALT in a sample that has no reads.
        if self._blind_alt > 0.01 * self._blind:
            self._unread, note = {}, f", with {self._blind:,} imputed calls that have DP=0"
        elif self._blind:
            warn(
                f"{where}: {self._blind:,} calls are of the reference allele but have no reads "
                "(DP=0), which is how some callers write no call. They were taken as missing. If "
                "they were imputed, remove DP from the file."
            )
        scales = self._agreement.scales(self.key, self.ids, where)
        if self.key == "DS":
            genotypes = self._from_dosages(markers, scales)
            calls, ploidy = calls_of(genotypes).array, genotypes.ploidy
        else:
            ploidy = self._ploidy()
            blocks = [self._at_ploidy(at, ploidy) for at in range(len(self._blocks))]
            calls = stack(blocks, len(self.ids))
        return Genotypes(self.ids, markers, calls, ploidy, f"a VCF file ({self.key}{note})")

    def _ploidy(self) -> int:
        ploidies, reading = self._ploidies, self.reading
        usual = reading.like.ploidy if reading.like and ploidies <= {1} else max(ploidies | {2})
        check_spelled_ploidy(ploidies - {1} or ploidies, reading)
        self._warn_of_mixture(ploidy := reading.ploidy or usual)
        return ploidy

    def _warn_of_mixture(self, ploidy: int) -> None:
        if len(self._ploidies - {1}) > 1:
            warn(
                f"{self.reading.where} mixes the ploidies {sorted(self._ploidies)}. Each call was "
                f"scaled to ploidy {ploidy}, keeping its share of the ALT allele."
            )

    def _without_unread(self, at: int, dosages: np.ndarray) -> np.ndarray:
        if at in self._unread:
            unread = np.unpackbits(self._unread[at], count=dosages.size).reshape(dosages.shape)
            dosages[unread.astype(bool)] = np.nan
        return dosages

    def _at_ploidy(self, at: int, ploidy: int) -> np.ndarray:
        block = self._blocks[at]
        assert isinstance(block, np.ndarray)
        if block.ndim == 3:
            copies, sizes = block
            dosages = np.where(copies < 0, np.nan, copies * float(ploidy) / sizes)
        elif ploidy == 2 and at not in self._unread:
            return block
        else:
            dosages = packed.unpack(block, len(self.ids), packed.DOSAGES * ploidy / 2)
        return smallest_store(self._without_unread(at, dosages), ploidy)

    def _from_dosages(
        self, markers: pd.DataFrame, scales: dict[int, tuple[int, bool]]
    ) -> Genotypes:
        """DS is put on the scale of the ploidy, and GT stands in where a sample has no DS."""
        reading, ploidy = self.reading, self.reading.ploidy
        if self._ploidies:
            tops = {top for top, _ in scales.values()}
            if max(tops, default=0) > max(self._ploidies | {2}):  # A polyploid with diploid GT.
                ploidy = ploidy or max(tops)
            elif scales and ploidy and self._ploidies <= {1, 2} and ploidy > 2:
                check_spelled_ploidy(self._ploidies - {1} or self._ploidies, reading)
            else:
                ploidy = self._ploidy()
        usual = scales.get(max(scales, default=0), (ploidy or 1, False))
        cells = np.empty((len(markers), len(self.ids)))
        start = 0
        for at, calls in enumerate(self._blocks):
            assert isinstance(calls, SiteCalls)
            own = cells[start : (start := start + len(calls.lines))]
            shares = np.where(calls.copies < 0, np.nan, calls.copies / np.maximum(calls.sizes, 1))
            own[:] = (shares * (ploidy or 2))[calls.codes]
            if calls.dosages is not None:
                top, mirrored = np.array(
                    [scales.get(size, usual) for size in calls.sizes.tolist()]
                ).T
                slope = np.where(mirrored, -1, 1) * (ploidy or 1) / top
                dosages = (mirrored * (ploidy or 1))[calls.codes] + slope[
                    calls.codes
                ] * calls.dosages
                np.copyto(own, dosages, where=dosages == dosages)
                calls.dosages = None
            self._without_unread(at, own)
        reading = Reading(
            reading.where, "dosage", ploidy, like=reading.like, spelled=ploidy in self._ploidies
        )
        return interpret(Calls(self.ids, markers, cells), reading)


def _hard_calls(calls: SiteCalls) -> np.ndarray:
    """Packed if all are diploid or haploid, else ALT copies and ploidies in two layers."""
    sizes = np.where(calls.copies < 0, 2, calls.sizes).astype(np.int8)
    if sizes.max() <= 2:
        return smallest_store((calls.copies * (2 // sizes))[calls.codes], 2)
    return np.stack([calls.copies[calls.codes], sizes[calls.codes]])
