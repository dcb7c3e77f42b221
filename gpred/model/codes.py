"""Whether a column of numbers holds codes, such as blocks 1 to 4, and not a quantity."""

# ruff: noqa: SIM905 (a word a line would bury the code)

import re
from functools import lru_cache

import numpy as np

_CODES = frozenset(
    """year yr season month rep repl replicate replication block blk bloc site loc location locality
    place env environment trial experiment expt exp study nursery field farm station region herd
    flock pen cage tank batch hatch group grp cohort hy hys cg treatment trt variety cultivar
    genotype geno gen entry line family fam breed population pop sire dam animal subject plot
    operator technician lab id code""".split()
)
_QUANTITIES = frozenset(
    """age day dim dap das week hour minute time date years months dose dosage rate level amount
    parity lactation litter size count n number total mean avg per weight wt height length width
    depth area density distance elevation altitude speed velocity temp temperature rain rainfall
    yield score grade rank order stage generation cycle trend snp marker allele copies row col
    column range x t""".split()
)
# Words that are often run together with others, as in birthyear and subblock.
_COMPOUND = re.compile(
    r"\w*(year|block|herd|group|trial|season)|(year|block|herd|rep|site|loc|env|trial)"
    r"(id|no|nr|num|code|born|ofbirth)|(sub|test|field)(site|loc|env|rep|plot)"
)


@lru_cache(256)
def _kind(name: str) -> str:
    """What a column's name says that it holds: "codes", "quantity" or nothing."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if len(words) > 1 and words[-1] in ("no", "nr", "num", "number"):
        words.pop()
    if words[-1:] in (["id"], ["code"], ["group"], ["class"]):
        return "codes"
    if any(word in _QUANTITIES or word.removesuffix("s") in _QUANTITIES for word in words):
        return "codes" if len(words) == 3 and words[1] == "x" and words[2] in _CODES else "quantity"
    # The last word says what a thing is: site_rainfall is no site. Year of birth is a year.
    heads = words[-1:] + words[:1] * (words[:1] == ["year"] or "of" in words or "in" in words)
    named = any(word.removesuffix("s") in _CODES or _COMPOUND.fullmatch(word) for word in heads)
    return "codes" if named else ""


def is_named_like_codes(name: str) -> bool:
    return _kind(name) == "codes"


def code_notes(name: str, values: np.ndarray) -> list[str]:
    """A warning if a column that is taken as a slope was probably meant as a factor."""
    if (kind := _kind(name)) == "quantity" or (values % 1).any():
        return []
    distinct, counts = np.unique(values, return_counts=True)
    if (k := len(distinct)) < 2 or len(values) < 2 * k or distinct.tolist() == [0, 1]:
        return []
    # Where the name says nothing, codes are calendar years, or 1 to k replicated as by design.
    years = distinct[0] >= 1950 and distinct[-1] <= 2100 and distinct[-1] - distinct[0] < 2 * k
    designed = distinct[0] == 1 and distinct[-1] == k <= 40 and counts.max() <= 1.25 * counts.min()
    if kind != "codes" and not (k > 2 and (years or designed)):
        return []
    return [
        f"{name!r} holds {k} different whole numbers and is taken as a slope. "
        f"C({name}) makes it a factor; I({name}) keeps the slope without this warning."
    ]
