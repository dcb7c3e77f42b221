"""Which random terms are genetic, where the user has not said.

A kernel is the usual sign. The data cannot tell a block from a line or a dam from a mate, so a
column's heading decides those cases, and a choice that remains a guess comes with a warning.
"""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from gpred.errors import listing
from gpred.model.specs import Random, as_names

# The first kind with a word in the heading wins, so that sire_id is a sire and plot_id a setting.
_WORDS = {
    "setting": "block blocks blk rep reps replicate replication row col column range plot site loc "
    "location env environment year season trial experiment nursery field farm herd hys pen cage "
    "tank batch bench plate litter date",
    "sire": "sire father bull ram boar stallion",
    "dam": "dam mother maternal",
    "parent": "female male parent tester",
    "individual": "gen geno genotype line variety cultivar entry clone accession germplasm hybrid "
    "cross family animal individual cow calf lamb tree taxa gid",
}


@lru_cache(maxsize=1024)
def kind_of(column: str) -> str:
    """A setting, sire, dam, parent or individual, by a column's heading; "" if it does not tell."""
    words = {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(column))}
    found = (kind for kind, known in _WORDS.items() if words & set(known.split()))
    return next(found, "individual" if words in ({"id"}, {"name"}) else "")


def maternal_columns(random: Mapping[str, Random]) -> set[str]:
    """The columns that add a relative's effect to a record which has its own individual's too."""
    factors = [as_names(term.factor) for term in random.values()]
    roles = {
        f for t in random.values() if t.combine == "correlated" for f in as_names(t.factor)[1:]
    }
    if any(kind_of(own[0]) == "individual" for own in factors):
        roles |= {own[0] for own in factors if len(own) == 1 and kind_of(own[0]) == "dam"}
    return roles


def find_genetic(random: Mapping[str, Random], fixed: Iterable[str] = ()) -> tuple[list[str], str]:
    """The names of the genetic terms, and a warning if they are a guess.

    ``fixed`` has the columns of the fixed effects.
    """
    said = [name for name, term in random.items() if term.genetic]
    unsaid = {n: set(as_names(t.factor)) for n, t in random.items() if t.genetic is None}
    related = [name for name in unsaid if any(k is not None for k in random[name].kernels)]
    if len(random) > 1 and related:
        maternal = maternal_columns(random)
        kept = [n for n in related if not (unsaid[n] <= maternal or _is_setting(random[n]))]
        named = any(kind_of(f) == "individual" for factors in unsaid.values() for f in factors)
        related = kept if kept or said or named else related
    if said or related or not unsaid:
        return [name for name in random if name in said + related], ""
    columns, sure = _genetic_columns(list(unsaid.values()), fixed)
    chosen = [name for name, factors in unsaid.items() if factors <= columns]
    doubt = (
        "No term has a kernel or is marked as genetic, so the GEBVs and the heritability are those "
        f"of {listing(chosen)}, which may not be genetic at all. Give the term to select on "
        "genetic=True (genetic: true in a config); for fixed genotypes, read fit.fixed."
    )
    return chosen, "" if sure else doubt


def _is_setting(term: Random) -> bool:
    """A kernel of environments or plots. One made from markers or a pedigree never is."""
    inherited = any(getattr(kernel, "ploidy", None) for kernel in term.kernels)
    return not inherited and {kind_of(name) for name in as_names(term.factor)} == {"setting"}


def _genetic_columns(terms: list[set[str]], fixed: Iterable[str]) -> tuple[set[str], bool]:
    """Among terms with no kernel, the columns that name a candidate, and whether that is plain."""
    for kinds in ({"individual"}, {"sire"}, {"parent", "dam"}, {""}):
        options = [own for own in terms if set(map(kind_of, own)) <= kinds]
        if not options:
            continue
        if "parent" in kinds:  # Both parents of a cross count, and their interaction.
            return set().union(*options), True
        elsewhere = kinds == {""} and "individual" in map(kind_of, fixed)
        return options[0], not elsewhere and all(own == options[0] for own in options)
    return terms[0], False
