"""VCF files: hard calls (GT) of any ploidy, or dosages (DS). The ALT allele is counted."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from gpred._resources import require_memory
from gpred.data import packed
from gpred.data.call_store import smallest_store, stack
from gpred.data.cells import as_number
from gpred.data.coding import interpret
from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.genotype_matrix import Genotypes, calls_of, marker_table
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import InputError, warn
from gpred.io.atomic import PathLike
from gpred.io.layout import Line
from gpred.io.plink import marker_names, positions
from gpred.io.wide_table import Vocabulary

_Site = tuple[int, list[str]]  # Its line number and first five fields.
_CALL = re.compile(r"[/|]?[01.]([/|][01.]){0,99}")
_LATER_FIELDS = re.compile(rb":[^\t]*")


def read_vcf(
    path: PathLike, lines: Iterator[Line], reading: Reading, field: str | None
) -> Genotypes:
    """Read ``field``, or else GT, or DS in a file whose first site has no GT."""
    header = next((line for _, line in lines if not line.lstrip(b'"').startswith(b"##")), b"")
    columns = header.decode().rstrip().split("\t")
    if columns[0] != "#CHROM" or len(columns) < 10:
        raise InputError(
            f"{path} has no #CHROM line that names samples, with tabs between them. It is "
            "truncated, or is a VCF of sites without genotypes."
        )
    ids = unique_ids(columns[9:], str(path))
    skipped: Counter[str] = Counter()
    sites: list[_Site] = []
    ploidies: set[int] = set()
    vocabulary, blocks, size = Vocabulary(), [], 0
    for key, batch, text in _batches(path, lines, len(ids), field, skipped):
        field = key
        sites += batch
        codes = vocabulary.encode(text, b"\t").reshape(len(batch), len(ids))
        if key == "DS":
            table = np.array([as_number(word) for word in vocabulary.words], dtype=float)
            valid = (table == table) | np.isin(vocabulary.words, ["."])
        else:
            valid = np.array([bool(_CALL.fullmatch(word)) for word in vocabulary.words])
        for row, column in np.argwhere(~valid[codes])[:1] if not valid.all() else ():
            raise InputError(
                f"{path}, line {batch[row][0]:,}: {vocabulary.words[codes[row, column]]!r} is not "
                f"a valid {key} for {ids[column]!r} at this site. Correct it, or write a dot."
            )
        if key == "DS":
            blocks.append(table[codes])
            vocabulary = Vocabulary()
        else:
            blocks.append(_hard_calls(codes, vocabulary.words, ploidies))
        size += blocks[-1].nbytes + 200 * len(batch)
        require_memory(2.0 * size, f"Reading {path}", "Convert it with plink2 --make-bed.")
    notes = ", ".join(f"{count:,} {why}" for why, count in skipped.items())
    if not sites:
        raise InputError(f"{path} has no site that can be used. Skipped: {notes or 'none'}.")
    if skipped:
        warn(f"{path}: sites were skipped: {notes}.")
    chromosomes, places, names, other, counted = map(list, zip(*(s for _, s in sites), strict=True))
    position = positions(places)
    markers = marker_table(
        marker_names(names, chromosomes, position),
        counted=["" if allele == "." else allele for allele in counted],
        other=other,
        chromosome=chromosomes,
        position=position,
    )
    if field == "DS":
        reading = Reading(reading.where, "dosage", reading.ploidy, reading.missing, reading.like)
        dosages = interpret(Calls(ids, markers, np.concatenate(blocks)), reading)
        calls, ploidy = calls_of(dosages).array, dosages.ploidy
    else:
        ploidy = _ploidy(ploidies, reading)
        calls = stack([_at_ploidy(block, len(ids), ploidy) for block in blocks], len(ids))
    return Genotypes(ids, markers, calls, ploidy, f"a VCF file ({field})", skipped=dict(skipped))


def _batches(
    path: PathLike, lines: Iterator[Line], n: int, key: str | None, skipped: Counter[str]
) -> Iterator[tuple[str, list[_Site], bytes]]:
    """The field that is read, some sites, and its values with a tab after each."""
    batch, texts, size = [], [], 0
    for number, line in lines:
        fields = line.rstrip().split(b"\t", 9)
        if len(fields) < 10 or fields[9].count(b"\t") != n - 1:
            found = line.rstrip().count(b"\t") + 1
            raise InputError(
                f"{path}, line {number:,}: there are {found:,} fields where {n + 9:,} are "
                "expected. The file is truncated or damaged; copy or export it again."
            )
        keys, text = fields[8].decode().split(":"), fields[9]
        key = key or ("DS" if "GT" not in keys and "DS" in keys else "GT")
        if b"," in fields[4] or key not in keys:
            skipped["with more than two alleles" if key in keys else f"without {key}"] += 1
            continue
        if place := keys.index(key):  # Trailing fields may be left out.
            samples = (sample.split(b":") for sample in text.split(b"\t"))
            text = b"\t".join(each[place] if len(each) > place else b"." for each in samples)
        elif len(keys) > 1:
            text = _LATER_FIELDS.sub(b"", text)
        batch.append((number, [cell.decode() for cell in fields[:5]]))
        texts.append(text)
        if (size := size + len(text) + 16) > 2**20:
            yield key, batch, b"\t".join([*texts, b""])
            batch, texts, size = [], [], 0
    if batch and key:
        yield key, batch, b"\t".join([*texts, b""])


def _hard_calls(codes: np.ndarray, words: list[str], ploidies: set[int]) -> np.ndarray:
    """Packed if all are diploid or haploid, else ALT copies and ploidies in two layers."""
    copies = np.array([-1 if "." in word else word.count("1") for word in words], dtype=np.int8)
    sizes = np.array([word.count("0") + word.count("1") for word in words], dtype=np.int8)
    sizes[copies < 0] = 2
    ploidies.update(sizes[copies >= 0].tolist())
    if sizes.max() <= 2:
        return smallest_store((copies * (2 // sizes))[codes], 2)
    return np.stack([copies[codes], sizes[codes]])


def _ploidy(ploidies: set[int], reading: Reading) -> int:
    usual = max(ploidies | {2})
    ploidy = reading.ploidy or (reading.like.ploidy if reading.like and ploidies <= {1} else usual)
    check_spelled_ploidy(ploidies - {1} or ploidies, reading)
    if len(ploidies - {1}) > 1:
        warn(
            f"{reading.where} mixes the ploidies {sorted(ploidies)}. Each call was scaled to "
            f"ploidy {ploidy}, keeping its share of the ALT allele."
        )
    return ploidy


def _at_ploidy(block: np.ndarray, n: int, ploidy: int) -> np.ndarray:
    if block.ndim == 3:
        copies, sizes = block
        return smallest_store(np.where(copies < 0, np.nan, copies * float(ploidy) / sizes), ploidy)
    if ploidy == 2:
        return block
    return smallest_store(packed.unpack(block, n, packed.DOSAGES * ploidy / 2), ploidy)
