"""The terms of the entries: their breeding values, what markers miss, and G×E."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from gpred.trials.proposal import MOST_WORK, Choice, Proposal, one_or_list
from gpred.trials.roles import Casting
from gpred.trials.vocabulary import hint

# Effects of a site or a year cross the trials, and so many of them add about a minute to a fit.
_MOST_CROSSING = 4000


class Relationships(NamedTuple):
    """The kernel of a column of entries."""

    name: str
    ids: pd.Index


Kernels = Mapping[str, Relationships]


def add_main_effects(model: Proposal, casting: Casting, kernels: Kernels) -> None:
    if len(model.design.entry) == 2:
        _add_crosses(model, casting, kernels)
        return
    (entry,) = model.design.entry
    sire = {"parent": True} if hint(entry).kind == "sire" else {}
    if not kernels:
        why = "The entry's genetic value. With no relationships, entries are independent."
        model.add_independent(entry, [entry], why, genetic=True, **sire)
        return
    keys = _related(model, casting, kernels, [entry]) | sire
    additive = model.add(entry, keys, "The breeding value, which relatives share.")
    if sire:
        return
    if casting.animals:
        why = "What else an animal's records share, which would otherwise count as heritable."
        model.add_independent("permanent", [entry], why)
        return
    why = "The rest of a line's own value, which the relationships miss."
    if rest := model.add_independent("non_additive", [entry], why):
        why = "Their sum is the whole genetic value, by which varieties are chosen."
        model.keys["genetic_value"] = Choice([additive, rest], why)
        why = "Records divide the variance poorly between the two, and neither is truly zero."
        model.keys["control"] = Choice({"positive": [additive, rest]}, why)


def _add_crosses(model: Proposal, casting: Casting, kernels: Kernels) -> None:
    parents, diallel = model.design.entry, _is_diallel(casting, kernels)
    general, specific = (
        "The general combining ability",
        "The specific combining ability of the pair.",
    )
    pairing: dict[str, Any] = {"combine": "unordered"} if diallel else {}
    if diallel:
        keys = _related(model, casting, kernels, parents) | {"combine": "sum"}
        model.add("gca", keys, f"{general}, whichever way round a parent is used.")
    for parent in [] if diallel else parents:
        if kernels:
            model.add(
                parent, _related(model, casting, kernels, [parent]), f"{general} of this parent."
            )
        else:
            model.add_independent(parent, [parent], f"{general} of this parent.", genetic=True)
    if not kernels:
        model.add_independent("sca", parents, specific, genetic=True, **pairing)
        return
    model.add("sca", _related(model, casting, kernels, parents) | pairing, specific)
    genetic = list(model.random)
    why = "The rest of a cross's own value, which the relationships miss."
    if rest := model.add_independent("cross", parents, why, **pairing):
        why = "Their sum is the whole genetic value, by which hybrids are chosen."
        model.keys["genetic_value"] = Choice([*genetic, rest], why)


def _is_diallel(casting: Casting, kernels: Kernels) -> bool:
    """Whether some parent is on both sides. Two sets that are each numbered from 1 only seem so."""
    survey, (first, second) = casting.survey, casting.design.entry
    shared = survey.labels[first].intersection(survey.labels[second])
    if kernels:
        return len(shared) > 0 and kernels[first].name == kernels[second].name
    if not {first, second} <= survey.numbers.keys():
        return len(shared) > 0
    complete = survey.count(first, second) == survey.count(first) * survey.count(second)
    return len(shared) > 0 and not complete


def add_interactions(model: Proposal, casting: Casting, kernels: Kernels) -> None:
    """Left out, G×E would pass for the entries' own merit, and reliabilities would be too high."""
    survey, entry, where = model.survey, model.design.entry, model.environment
    if not where or survey.determines(entry, *where, slack=0.05):
        return
    lasting = {
        kind: name
        for kind, name in casting.lasting.items()
        if 1 < survey.count(name) < survey.count(*where)
        and not survey.determines(entry, name, slack=0.05)
        and not survey.determines([*entry, name], *where, slack=0.05)
    }
    if sum(survey.count(*entry, name) for name in lasting.values()) > _MOST_CROSSING:
        model.doubts.append(
            f"G×E that lasts over a {' or a '.join(lasting)} is left out to save time, so the "
            "reliabilities may be too high."
        )
        lasting = {}
    for kind, name in lasting.items():
        why = f"The part of G×E that all trials of a {kind} share."
        if not _add_related(model, casting, kernels, f"gx{kind}", [name], why):
            model.add_independent(f"gx{kind}", [*entry, name], why, genetic=False)
    why = "G×E: how an entry does in one environment, beyond its overall value."
    if kernels and max(model.dense_work(name) for name in entry) > MOST_WORK:
        _add_cheap_interaction(model, casting, kernels, why)
    elif _add_related(model, casting, kernels, "gxe", where, why):
        model.add_independent("gxe_rest", [*entry, *where], "The G×E that relatives do not share.")
    else:
        model.add_independent("gxe", [*entry, *where], why, genetic=False)


def _add_cheap_interaction(model: Proposal, casting: Casting, kernels: Kernels, why: str) -> None:
    """Families stand in for the kernel, which would make a dense matrix of each large trial."""
    entry, where = model.design.entry, model.environment
    for name, kind in casting.kinds.items():
        if kind == "family" and casting.roles[name] == "describes the entry":
            shared = f"The G×E that the lines of one {name} share."
            model.add_independent(f"gxe_{name}", [name, *where], shared)
    model.add_independent("gxe", [*entry, *where], why, genetic=False)
    term = _related(model, casting, kernels, entry[:1], where) | {"genetic": False}
    why = "G×E through the relationships is left out, since it would take hours. To fit it, add:"
    model.offers["gxe_related"] = Choice(term, why)
    model.doubts.append(
        "The trials are so large that G×E is fitted without the relationships, which leaves the "
        "reliabilities too high if G×E is strong. The config shows the slower term in a comment."
    )


def _add_related(
    model: Proposal, casting: Casting, kernels: Kernels, name: str, where: Sequence[str], why: str
) -> bool:
    """An interaction that relatives share, for the entry or each parent that has a kernel."""
    entry = model.design.entry
    if not kernels or (len(entry) == 2 and _is_diallel(casting, kernels)):
        return False
    for column in entry:
        keys = _related(model, casting, kernels, [column], where) | {"genetic": False}
        model.add(name if len(entry) == 1 else f"{name}_{column}", keys, why)
    return True


def _related(
    model: Proposal,
    casting: Casting,
    kernels: Kernels,
    columns: Sequence[str],
    where: Sequence[str] = (),
) -> dict[str, Any]:
    """The keys of a term that has these columns' kernels, if there are any."""
    keys: dict[str, Any] = {"factor": one_or_list([*columns, *where])}
    if not kernels:
        return keys | {"genetic": True}
    names = [*(kernels[column].name for column in columns), *[None] * len(where)]
    keys["kernel"] = names[0] if len(set(names)) == 1 else names
    return keys | ({"unknown": "keep"} if keeps_unrelated(casting, kernels) else {})


def unrelated(casting: Casting, kernels: Kernels) -> list[str]:
    """The entries that the kernels lack."""
    labels = casting.survey.labels
    return [
        id_ for name, own in kernels.items() for id_ in labels[name][~labels[name].isin(own.ids)]
    ]


def keeps_unrelated(casting: Casting, kernels: Kernels) -> bool:
    """In a trial their plots tell of the blocks and the environments, and checks link those."""
    trial = casting.design.is_laid_out() and not casting.animals
    return trial and bool(unrelated(casting, kernels))
