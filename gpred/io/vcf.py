"""The text of a VCF file: its sites, and each sample's GT, DS and DP."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gpred.data.cells import as_number
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.data.ids import unique_ids
from gpred.data.raw_calls import Reading
from gpred.errors import InputError, warn
from gpred.io.atomic import PathLike
from gpred.io.layout import Line
from gpred.io.plink import marker_names, positions
from gpred.io.vcf_fields import Fields, SiteCalls
from gpred.io.wide_table import Vocabulary

_CALL = re.compile(r"[/|]?[01.]([/|][01.]){0,99}")


class _Batch:
    """Some sites, whose samples' fields are cut out all at once."""

    def __init__(self, key: str) -> None:
        self.key, self.size = key, 0
        self.numbers: list[int] = []
        self.sites: list[list[str]] = []  # The first five columns.
        self.keys: list[list[str]] = []
        self.texts: list[bytes] = []

    def fields(self, n: int) -> dict[str, tuple[np.ndarray, list[str]]]:
        """For each field that is read and present: sites by samples, as positions among words."""
        text, found = b"\t".join([*self.texts, b""]), {}
        if all(keys == ["GT"] for keys in self.keys):
            codes = (vocabulary := Vocabulary()).encode(text, b"\t")
            return {"GT": (codes.reshape(-1, n), vocabulary.words)}
        data = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero((data == ord("\t")) | (data == ord(":")))
        bounds = np.concatenate([[-1], ends])
        lasts = np.flatnonzero(data[ends] == ord("\t")).reshape(-1, n)
        firsts = np.concatenate([[0], lasts.ravel()[:-1] + 1]).reshape(-1, n)
        for key in ("GT", "DS", "DP"):
            places = np.array([keys.index(key) if key in keys else -1 for keys in self.keys])[
                :, None
            ]
            if places.max() < 0:
                continue
            at = firsts + places
            absent = (at > lasts) | (places < 0)  # Trailing fields may be left out.
            at[absent] = 0
            starts = bounds[at.ravel()] + 1
            lengths = ends[at.ravel()] - starts
            lengths[absent.ravel()] = 0
            codes = (vocabulary := Vocabulary()).encode_spans(text, starts, lengths)
            found[key] = codes.reshape(-1, n), [word or "." for word in vocabulary.words]
        return found


def is_vcf(line: bytes) -> bool:
    return line.startswith((b"##fileformat=VCF", b"#CHROM\tPOS\tID\tREF"))


def read_vcf(
    path: PathLike, lines: Iterator[Line], reading: Reading, field: str | None
) -> Genotypes:
    """Read ``field``, or else GT, or DS in a file whose first site has no GT. ALT is counted."""
    header = next((line for _, line in lines if not line.lstrip(b'"').startswith(b"##")), b"")
    columns = header.decode().rstrip().split("\t")
    if columns[0] != "#CHROM" or len(columns) < 10:
        raise InputError(
            f"{path} has no #CHROM line that names samples, with tabs between them. It is "
            "truncated, or is a VCF of sites without genotypes."
        )
    ids = unique_ids(columns[9:], str(path))
    skipped: Counter[str] = Counter()
    sites: list[list[str]] = []
    fields = None
    for batch in batches(path, lines, len(ids), field, skipped):
        fields = fields or Fields(batch.key, ids, reading)
        fields.add(_calls(batch, ids, path))
        sites += batch.sites
    notes = ", ".join(f"{count:,} {why}" for why, count in skipped.items())
    if fields is None:
        raise InputError(f"{path} has no site that can be used. Skipped: {notes or 'none'}.")
    if skipped:
        warn(f"{path}: sites were skipped: {notes}.")
    chromosomes, places, names, other, counted = map(list, zip(*sites, strict=True))
    position = positions(places)
    markers = marker_table(
        marker_names(names, chromosomes, position),
        counted=["" if allele == "." else allele for allele in counted],
        other=other,
        chromosome=chromosomes,
        position=position,
    )
    return replace(fields.genotypes(markers), skipped=dict(skipped))


def batches(
    path: PathLike, lines: Iterator[Line], n: int, key: str | None, skipped: Counter[str]
) -> Iterator[_Batch]:
    batch, formats = None, dict[bytes, list[str]]()
    for number, line in lines:
        fields = line.rstrip().split(b"\t", 9)
        if len(fields) < 10 or fields[9].count(b"\t") != n - 1:
            found = line.rstrip().count(b"\t") + 1
            raise InputError(
                f"{path}, line {number:,}: there are {found:,} fields where {n + 9:,} are "
                "expected. The file is truncated or damaged; copy or export it again."
            )
        keys = formats.get(fields[8]) or formats.setdefault(
            fields[8], fields[8].decode().split(":")
        )
        key = key or ("DS" if "GT" not in keys and "DS" in keys else "GT")
        usable = "GT" in keys or key in keys
        if b"," in fields[4] or not usable:
            skipped["with more than two alleles" if usable else f"without {key}"] += 1
            continue
        batch = batch or _Batch(key)
        batch.numbers.append(number)
        batch.sites.append([cell.decode() for cell in fields[:5]])
        batch.keys.append(keys)
        batch.texts.append(fields[9])
        batch.size += len(fields[9]) + 16
        if batch.size > 2**20:
            yield batch
            batch = None
    if batch:
        yield batch


def _calls(batch: _Batch, ids: pd.Index, path: PathLike) -> SiteCalls:
    """The field that was asked for must be sound. The others are used where they are."""
    found = batch.fields(len(ids))
    codes, words = found.get("GT", (np.zeros((len(batch.sites), len(ids)), np.uint8), ["."]))
    valid = {"GT": np.array([bool(_CALL.fullmatch(word)) for word in words])}
    words = [word if sound else "." for word, sound in zip(words, valid["GT"], strict=True)]
    copies = np.array([-1 if "." in word else word.count("1") for word in words], dtype=np.int8)
    sizes = np.array([(len(word) + 1) // 2 * (word != ".") for word in words], dtype=np.int8)
    calls = SiteCalls(batch.numbers, codes, copies, sizes)
    if "DS" in found:
        numbers = np.array([as_number(word) for word in found["DS"][1]], dtype=float)
        valid["DS"] = (numbers == numbers) | np.isin(found["DS"][1], ["."])
        calls.dosages = numbers[found["DS"][0]]
    if "DP" in found and "0" in found["DP"][1]:
        calls.unread = found["DP"][0] == found["DP"][1].index("0")
    if batch.key in found and not valid[batch.key].all():
        codes, words = found[batch.key]
        row, column = np.argwhere(~valid[batch.key][codes])[0]
        raise InputError(
            f"{path}, line {batch.numbers[row]:,}: {words[codes[row, column]]!r} is not a valid "
            f"{batch.key} for {ids[column]!r} at this site. Correct it, or write a dot."
        )
    return calls
