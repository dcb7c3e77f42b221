"""What the columns of a user's table probably are, for ``gpred init``."""

import re

import pandas as pd

from gpred.data.ids import near_matches
from gpred.errors import InputError, listing
from gpred.model.columns import as_factor, parse_numbers

_FIXED = "env environment loc location site year season trial herd sex parity lact lactation"
_IDS = "id animal cow line genotype geno gid name entry individual clone variety accession"
_PARENTS = "female male dent flint parent tester mother father gca p"
_DESIGN = "rep replicate block row col column plot fold litter cage family generation sire dam"
_DESIGN += " no number record dim age date"


def _says(name: str, words: str) -> bool:
    return bool(set(re.findall("[a-z]+", name.casefold())) & set(words.split()))


def is_fixed(name: str) -> bool:
    return _says(name, _FIXED)


def is_trait(name: str, values: pd.Series) -> bool:
    """Mostly numbers. A stray word does not disqualify it, since the fit will point that out."""
    numbers, text = parse_numbers(values)
    varied = pd.Series(numbers).nunique() > 2 and len(text) < 0.2 * len(values)
    return varied and not (_is_counter(values) or _says(name, f"{_FIXED} {_IDS} {_DESIGN}"))


def _is_counter(values: pd.Series) -> bool:
    return values.dtype.kind == "i" and values.iloc[0] in (0, 1) and (values.diff()[1:] == 1).all()


def id_columns(data: pd.DataFrame, ids: pd.Index, file: str, most: int) -> list[str]:
    """The column that holds these IDs; or two, if they are the parents of crosses.

    Any column of whole numbers can match numbered IDs by chance, so that alone never decides.
    """
    levels = {str(name): as_factor(values, sort=False).levels for name, values in data.items()}
    counts = {name: own.isin(ids).sum() for name, own in levels.items()}
    found = [name for name, count in counts.items() if count > max(0.5 * len(levels[name]), 1)]
    found = [name for name in found if not _is_counter(data[name])] or found
    named = [n for n in found if data[n].dtype.kind not in "iuf" or _says(n, f"{_IDS} {_PARENTS}")]
    named = [name for name in named if not _says(name, "sire dam")] or named
    hint = ""
    for name in [] if named else [n for n in levels if data[n].dtype.kind not in "iuf"]:
        if near := near_matches(levels[name][:20], ids[:200_000]):
            hint += " In {!r}, {!r} may be {!r}.".format(name, *next(iter(near.items())))
    named = named or found * (len(found) == 1 and not hint)
    named.sort(key=counts.__getitem__, reverse=True)
    parents = [n for n in named[:2] if data[n].duplicated().any() and not _says(n, "id animal")]
    if len(parents) == 2 and most > 1:
        return parents
    if len(named) == 1 or (named and counts[named[1]] < counts[named[0]]):
        return named[:1]
    problem = f"could be the columns {listing(found)}" if found and not hint else "are in no column"
    raise InputError(
        f"The IDs of {file}, such as {listing(ids, 3)}, {problem} of the phenotypes.{hint} Make "
        "the IDs the same in both files, and if need be name their column with --id."
    )
