"""Levels of a factor that are probably one level, spelt in two ways."""

import re
import unicodedata
from collections import Counter
from string import ascii_lowercase

import numpy as np

from gpred.model.columns import Factor

_SEPARATORS = r"[\s_.,/'’-]"
_UNSEEN = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff]")  # Accents, and no width.
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_DECIMAL = re.compile(r"(?<![^\0])([-+]?\d*)\.(\d*0|\d{15,})(?![^\0])")
_LEADING_ZEROS = re.compile(r"0(?<![\d.,]0)0*(?=\d)")
# Between digits a separator matters (1-11 and 11-1), and at either end a sign does (A+ and A-).
_GAP = re.compile(rf"{_SEPARATORS}(?<=[^\W_].){_SEPARATORS}*(?=[^\W_])")
_BETWEEN_DIGITS = re.compile(rf"{_SEPARATORS}(?<=\d.){_SEPARATORS}*(?=\d)")
_STRAY = re.compile(r"\s+|[._,;](?<=[^\W_].)[._,;]*(?![^\0])")
_GENOTYPE = re.compile(r"(?:([^\W\d_][^\W_]{0,7}?)[/|]?\1[ _]?)+", re.IGNORECASE)


def spelling_notes(name: str, factor: Factor) -> list[str]:
    """A warning if levels differ only in case, spacing, punctuation, accents or zeros.

    Parameters
    ----------
    name
        The column's name, for the message.
    factor
        The column. Levels that no row has are ignored.

    Returns
    -------
    list of str
        One note that names the spellings, or none. Case that carries meaning, as in the genotypes
        AA, Aa and aa, draws no note.
    """
    levels = factor.levels.tolist()
    if len(levels) < 2:
        return []
    skeletons = _skeletons(levels)
    folded = skeletons.casefold().split("\0")
    if len(set(folded)) == len(levels):
        return []
    counts = np.bincount(factor.codes + 1, minlength=len(levels) + 1)[1:].tolist()
    cased = skeletons.split("\0")
    groups = _groups(folded, counts)
    if groups and _case_has_meaning(cased, groups, counts):
        groups = _groups(cased, counts)
    elif groups:
        genotypes = [group for group in groups if _are_genotypes([cased[at] for at in group])]
        groups = [group for group in groups if group not in genotypes] if genotypes else groups
    if not groups:
        return []
    shown = "; ".join(
        " and ".join(
            f"{levels[at]!r} ({counts[at]:,} row{'s' * (counts[at] > 1)})" for at in group[:4]
        )
        for group in groups[:3]
    )
    more = f"; and {len(groups) - 3:,} more such sets" * (len(groups) > 3)
    return [
        f"{name!r} has levels that differ only in spelling, and each is fitted as a level of its "
        f"own: {shown}{more}. If they are the same, spell them alike."
    ]


def _skeletons(levels: list[str]) -> str:
    """The levels without what is seldom meant to set two apart, joined to be quick."""
    text = "\0".join(levels)
    if text.count("\0") >= len(levels):
        text = "\0".join(level.replace("\0", "") for level in levels)
    if not text.isascii():
        text = _DASHES.sub("-", _UNSEEN.sub("", unicodedata.normalize("NFKD", text)))
    if "." in text:
        known = set(levels)

        def plain_number(match: re.Match[str]) -> str:
            whole, digits = match.groups()
            if len(digits) < 4 and int(digits) and f"{whole}.{int(digits) - 1}" in known:
                return match[0]  # After plot 1.9 comes 1.10, which is not 1.1.
            if len(digits) >= 15:
                return f"{float(match[0]):.14g}"
            return f"{whole}.{digits.rstrip('0')}".rstrip(".")

        text = _DECIMAL.sub(plain_number, text)
    text = _BETWEEN_DIGITS.sub(":", _LEADING_ZEROS.sub("", text))
    return _STRAY.sub("", _GAP.sub("", text))


def _groups(keys: list[str], counts: list[int]) -> list[list[int]]:
    """The positions of the levels in use that share a key."""
    times = Counter(keys)
    groups: dict[str, list[int]] = {}
    for at, key in enumerate(keys):
        if times[key] > 1 and counts[at]:
            groups.setdefault(key, []).append(at)
    return [group for group in groups.values() if len(group) > 1]


def _are_genotypes(labels: list[str]) -> bool:
    """Whether these are distinct pairs of alleles, with a heterozygote such as Aa among them."""
    pairs = len(set(labels)) == len(labels) and all(map(_is_genotype, labels))
    return pairs and any(not (label.isupper() or label.islower()) for label in labels)


def _is_genotype(label: str) -> bool:
    return len(label) <= 32 and bool(_GENOTYPE.fullmatch(label))


def _case_has_meaning(labels: list[str], groups: list[list[int]], counts: list[int]) -> bool:
    if all(map(_is_genotype, labels)):
        return True
    first, last = min(labels), max(labels)  # What begins both begins every label.
    start = next((at for at, letter in enumerate(first) if letter != last[at]), len(first))
    sample = ["".join(filter(str.isalpha, x[start:])) for x in labels[:: len(labels) // 997 + 1]]
    # Generated IDs have either case in any place, which names such as McRae do not.
    mixed = Counter(x[0].islower() for x in sample if x and not (x.islower() or x.isupper()))
    if len(sample) >= 20 and min(mixed[True], mixed[False]) >= 0.08 * len(sample):
        return True
    if any(len(letters) > 1 for letters in sample):
        return False
    # Single letters: one case has run out, or both run from A and are about equally common.
    used = set(sample) - {""}
    if max(sum(map(str.isupper, used)), sum(map(str.islower, used))) >= 24:
        return True
    twice = "".join(sorted({labels[group[0]][start:].casefold() for group in groups}))
    rows = ([counts[at] for at in group] for group in groups)
    even = all(min(numbers) * 4 > max(numbers) for numbers in rows)
    return even and (ascii_lowercase.startswith(twice) or (len(labels) == 2 and len(twice) == 1))
