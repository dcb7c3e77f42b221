"""Calls spelled as alleles: AG, A/G, AAAG, 0/1, IUPAC letters, and A/H/B."""

import re
from collections import Counter

import numpy as np

from gpred.data.call_store import smallest_store, stack
from gpred.data.cells import MISSING_NUMBER
from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.data.raw_calls import Calls, Reading
from gpred.errors import InputError, listing, warn

_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "H": "AB"}
_DOMINANT = ("C", "D", "NOT AA", "NOT BB")
_NO_ALLELE = set("N-.?")
_ALLELE = re.compile(r"[ACGT]+|[BID]|\d")


def from_letters(calls: Calls, reading: Reading, counts: np.ndarray) -> Genotypes:
    """Count the allele that is later in the alphabet, which no order of the rows can change."""
    words = calls.vocabulary or []
    absent = MISSING_NUMBER | reading.missing | _not_genotypes(calls, counts, reading)
    spelled: dict[int, tuple[str, ...]] = {}
    for position in np.flatnonzero(counts).tolist():
        word = words[position]
        if word in absent:
            continue
        if (alleles := _alleles(word)) is None:
            problem = "is not a call of allele letters."
            problem += " For numbers, leave out coding=." * (reading.coding == "letters")
            raise calls.stray(position, repr(word), reading, problem)
        if alleles:
            spelled[position] = alleles
    if any(allele.isalpha() for alleles in spelled.values() for allele in alleles):
        spelled = {position: call for position, call in spelled.items() if "0" not in call}
        for position in [position for position, call in spelled.items() if min(call).isdigit()]:
            raise calls.stray(position, repr(words[position]), reading, "is not allele letters.")
    ploidy = _ploidy(spelled, counts, reading)
    names = sorted({allele for alleles in spelled.values() for allele in alleles}) or [""]
    if len(names) > 63:
        raise InputError(f"{reading.where} has too many alleles to be SNPs: {listing(names)}.")
    copies = np.full((len(names), len(words)), -1, dtype=np.int8)
    holds = np.zeros(len(words), dtype=np.uint64)  # A bit for each allele in the word.
    for position, alleles in spelled.items():
        if len(alleles) not in (1, ploidy) and not (len(alleles) == 2 and len(set(alleles)) == 1):
            problem = f"has {len(alleles)} alleles where the ploidy is {ploidy}."
            raise calls.stray(position, repr(words[position]), reading, problem)
        copies[:, position] = [alleles.count(name) * ploidy // len(alleles) for name in names]
        holds[position] = sum(1 << names.index(allele) for allele in set(alleles))
    holds = holds.astype(np.min_scalar_type(2 ** len(names) - 1))
    blocks, seen = [], []
    for part in calls.parts():
        cells = calls.cells[part]
        seen.append(np.bitwise_or.reduce(holds[cells], axis=1))
        dosages = copies[np.maximum(_highest(seen[-1]), 0)[:, None], cells]
        blocks.append(smallest_store(dosages[np.bitwise_count(seen[-1]) <= 2], ploidy))
    found = np.concatenate(seen)
    keep = np.bitwise_count(found) <= 2
    skipped = skipped_markers(calls, keep, reading.where)
    found, kept = found[keep], calls.markers[keep]
    named = np.array([*names, ""], dtype=object)
    lowest = _highest(found & (~found + 1))
    markers = marker_table(
        kept.index,
        counted=named[_highest(found)],
        other=named[np.where(lowest == _highest(found), -1, lowest)],
        chromosome=kept["chromosome"],
        position=kept["position"],
    )
    store = stack(blocks, len(calls.ids))
    return Genotypes(calls.ids, markers, store, ploidy, coding="letters", skipped=skipped)


def skipped_markers(calls: Calls, keep: np.ndarray, where: str) -> dict[str, int]:
    """Warn of the markers that have too many alleles, and count them."""
    if keep.all():
        return {}
    warn(
        f"{where}: {(~keep).sum():,} markers have more than two alleles and were "
        f"skipped: {listing(calls.markers.index[~keep])}."
    )
    return {"with more than two alleles": int((~keep).sum())}


def is_letter_call(word: str) -> bool:
    """Whether a cell spells alleles, or one of a cross's codes, as no number and no name does."""
    return word.upper() in _DOMINANT or (len(word) < 40 and bool(_alleles(word)))


def is_no_call(word: str) -> bool:
    return word in MISSING_NUMBER or (word != "0" and len(word) < 40 and _alleles(word) == ())


def strains_as_letters(words: list[str], seen: set[str]) -> list[str]:
    """A cross's SS, SB and BB, from the initials of its two strains, as calls of A and B."""
    pairs = {word.removeprefix("not ") for word in seen}
    strains = "".join(sorted(set("".join(pairs))))
    if (
        len(strains) != 2
        or {len(pair) for pair in pairs} != {2}
        or not re.fullmatch("[A-Z]+", strains)
    ):
        return words
    if (set(strains) <= set("ACGT") or strains == "DI") and all(map(is_letter_call, seen)):
        return words
    letters = str.maketrans(strains, "AB")
    return [word.translate(letters) if word in seen else word for word in words]


def _not_genotypes(calls: Calls, counts: np.ndarray, reading: Reading) -> set[str]:
    """Among a cross's A, H and B, the codes C and D each leave two genotypes open."""
    words = calls.vocabulary or []
    seen = {words[at]: counts[at] for at in np.flatnonzero(counts) if not is_no_call(words[at])}
    codes = {word.upper() for word in seen.keys() - reading.missing}
    crossed = codes <= {"A", "H", "B", "AA", "AB", "BB", "U", *_DOMINANT}
    if not crossed or not codes & {"H", "B", "AB", "BB"}:
        return set()
    if dominant := [word for word in seen.keys() - reading.missing if word.upper() in _DOMINANT]:
        warn(
            f"{reading.where}: {sum(seen[word] for word in dominant):,} calls are "
            f"{listing(sorted(dominant))}, which at a dominant marker only rule out one "
            f"homozygote. They were taken as missing. Confirm that with missing={sorted(dominant)}."
        )
    return {*dominant, "U", "u"}


def _alleles(word: str) -> tuple[str, ...] | None:
    """The alleles of a call: none if any is missing, and None if it is not a call."""
    word = word.upper()
    if set(word) == {"0"} or word in ("NC", "NOCALL", "NO CALL"):
        return ()
    parts = re.split(r"[/|:_ ]", word)
    if len(parts) == 1:
        parts = list(_IUPAC.get(word, word))
        if re.fullmatch(r"\d|-\d+|\d*\.\d+", word):  # A number, such as 5 or -9.
            return None
    if not all(part in _NO_ALLELE or _ALLELE.fullmatch(part) for part in parts):
        return None
    return () if _NO_ALLELE.intersection(parts) else tuple(parts)


def _ploidy(spelled: dict[int, tuple[str, ...]], counts: np.ndarray, reading: Reading) -> int:
    """The commonest length of a call. One letter alone is a homozygote."""
    lengths: Counter[int] = Counter()
    for position, alleles in spelled.items():
        if len(alleles) > 1:
            lengths[len(alleles)] += counts[position]
    usual = reading.like.ploidy if reading.like else 2
    ploidy = reading.ploidy or max(lengths, key=lengths.__getitem__, default=usual)
    if ploidy > 100:
        raise InputError(f"{reading.where} has calls of {ploidy} letters, which are not genotypes.")
    # AA may stand for a homozygote of any ploidy, as A does.
    shown = {1 if len(c) == 2 != ploidy and c[0] == c[1] else len(c) for c in spelled.values()}
    check_spelled_ploidy(shown if ploidy > 1 else set(), reading)
    return ploidy


def _highest(bits: np.ndarray) -> np.ndarray:
    """The place of the highest set bit, or -1."""
    return np.frexp(bits.astype(float))[1] - 1
