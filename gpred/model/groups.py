"""Groups of unknown parents, or named markers, as fixed effects: the columns ZQ of X."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpred.model.fixed import FixedColumn, FixedPart
from gpred.model.term import Term


def _labels(term: Term, terms: Sequence[Term], traits: Sequence[str]) -> list[list[FixedColumn]]:
    """By effect and then by group. The name is the group's alone, if that says enough."""
    assert term.coding is not None and term.groups is not None
    own, labels = term.coding.traits or traits[:1], []
    several = sum(each.groups is not None for each in terms) > 1
    for at, effect in enumerate(replace(term.coding, traits=()).effects * len(own)):
        trait = traits.index(own[at * len(own) // term.d])
        prefix = "".join(f"{word}:" for word in (term.name * several, effect) if word)
        labels.append(
            [
                FixedColumn(trait, f"{term.groups.kind}({term.name})", prefix + n)
                for n in term.groups.names
            ]
        )
    return labels


def group_designs(
    terms: Sequence[Term], traits: Sequence[str]
) -> Iterator[tuple[sparse.csr_array, list[FixedColumn]]]:
    """For each effect of a term with groups. The first group comes last, so that it gives way."""
    for term in terms:
        if (groups := term.groups) is not None:
            order = np.roll(np.arange(len(groups.names)), -(groups.kind == "groups"))
            for effect, labels in enumerate(_labels(term, terms, traits)):
                design = groups.seen_through(term.Z if term.d == 1 else term.Z[:, effect :: term.d])
                yield design[:, order], [labels[at] for at in order]


def without_bases(fixed: FixedPart, bases: Sequence[FixedColumn]) -> FixedPart:
    """That the first group is aliased with the mean is no news: it is the base."""
    bases = [column for column in bases if column.term.startswith("groups(")]
    kept = [at for at, column in enumerate(fixed.aliased) if column not in bases]
    if fixed.aliased_X is None or len(kept) == len(fixed.aliased):
        return fixed
    lost = fixed.aliased_X[:, kept] if kept else None
    return replace(fixed, aliased_X=lost, aliased=tuple(fixed.aliased[at] for at in kept))


def group_columns(
    term: Term, terms: Sequence[Term], traits: Sequence[str], fixed: FixedPart
) -> np.ndarray:
    """The column of X for each group and effect, or -1 where that is held at zero."""
    places = {column: at for at, column in enumerate(fixed.columns)}
    return np.array([[places.get(c, -1) for c in own] for own in _labels(term, terms, traits)]).T


def unfitted_groups(terms: Sequence[Term]) -> list[str]:
    """An interaction has no groups of its own, so another term must have them."""
    fitted = {id(term.kernel.groups) for term in terms} | {id(None)}
    return [
        f"The term {term.name!r} is an interaction, which leaves out the groups of unknown "
        "parents. Add a term on that pedigree alone."
        for term in terms
        if term.coding
        and any(
            k is not None and id(k.groups) not in fitted for k in term.coding.leaves(term.kernel)
        )
    ]
