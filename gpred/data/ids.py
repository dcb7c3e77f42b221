"""What an ID is: trimmed text. Every label in gpred passes through here."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from gpred.data.id_damage import REMEDY, damage, written_out
from gpred.errors import InputError, listing


def as_id(value: object) -> str:
    """One label as text: 775, 775.0 and " 775 " are "775", and "007" stays "007"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = (value.decode() if isinstance(value, bytes) else str(value)).strip()
    # An accent is one code point or two, depending on the system that saved the file.
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def as_ids(values: Iterable[object]) -> pd.Index:
    """Labels as an index of text."""
    items: list = values.tolist() if hasattr(values, "tolist") else list(values)
    # Millions of IDs are nearly always whole numbers, or text that needs no change.
    if getattr(getattr(values, "dtype", None), "kind", "") in ("i", "u"):
        return pd.Index(np.fromiter(map(str, items), object, len(items)), dtype=object, copy=False)
    with suppress(TypeError):
        if (joined := "|".join(items)).isascii() and joined.isprintable() and " " not in joined:
            return pd.Index(items, dtype=object)
    return pd.Index([as_id(value) for value in items], dtype=object)


def unique_ids(values: Iterable[object], where: str) -> pd.Index:
    """Labels as an index of text, with an error that names any that occur twice."""
    ids = as_ids(values)
    if not ids.is_unique:
        twice = ids[ids.duplicated()].unique()
        cause = damage(twice)
        remedy = f"{cause} {REMEDY}" if cause else "Give each its own ID, or keep one of them."
        raise InputError(f"{where}: {listing(twice)} occurs more than once. {remedy}")
    return ids


def _skeleton(label: str) -> str:
    """What survives a change of case, leading zeros, R's X prefix or exponent, or - for a dot."""
    label = re.sub(r"^x(?=\d)", "", written_out(label).casefold())
    label = re.sub(r"(?<=\d)\.0+$", "", label)
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\W_]", ".", label))


def near_matches(absent: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each absent ID, a known one that it probably means. To suggest, never to use."""
    wanted: dict[str, list[str]] = {}
    for label in absent:
        wanted.setdefault(_skeleton(label), []).append(label)
    if not wanted:
        return {}
    return {label: other for other in known for label in wanted.get(_skeleton(other), ())}
