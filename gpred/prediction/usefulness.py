"""The mean, spread and usefulness of every cross among some parents, from marker effects."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy

from gpred._resources import require_memory
from gpred.data.genetic_map import along_genome, as_map, own_map
from gpred.data.genotype_matrix import Genotypes, Labels
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.data.ids import unique_ids
from gpred.errors import InputError, ModelError, check_choice, listing, warn
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.prediction import candidates as cand
from gpred.prediction.parents import Haplotypes, as_haplotypes, gathered, panel_of
from gpred.prediction.predictor import Predictor
from gpred.prediction.progeny import PROGENY, cross_variances
from gpred.prediction.tables import extend_terms, index_target


def intensity(selected: float) -> float:
    """The mean of the best share of a standard normal."""
    if not 0 < selected <= 1:
        raise InputError(f"selected is a share above 0 and at most 1, not {selected}.")
    return float(np.exp(-(scipy.special.ndtri(selected) ** 2) / 2) / np.sqrt(2 * np.pi) / selected)


def goal(
    model: Model, terms: Sequence[Term], index: Mapping[str, float] | None
) -> Mapping[str, float]:
    """The weights of the one figure by which individuals are chosen as parents."""
    if len(columns := cand.factor_columns(terms)) != 1:
        raise ModelError(
            f"Parents are chosen from one column, and the genetic terms have {listing(columns)}. "
            "Name the term of one pool with terms=."
        )
    if index is None and (len(model.traits) > 1 or cand.by_columns(terms)):
        raise ModelError(
            "The model has several traits or environments. Give their weights with index=."
        )
    return {model.traits[0]: 1.0} if index is None else index


def with_markers(
    terms: Sequence[Term], marker_effects: Callable[[str], pd.DataFrame]
) -> tuple[list[Term], list[pd.DataFrame]]:
    """The terms that have additive marker effects, and those."""
    tables, refusal = {}, None
    for term in terms:
        try:
            tables[term.name] = marker_effects(term.name)
        except InputError as error:
            refusal = error
    if not tables:
        raise InputError(f"Usefulness is worked out from marker effects. {refusal}")
    if others := [term.name for term in terms if term.name not in tables]:
        warn(
            f"Usefulness leaves out {listing(others)}, for having no additive marker effects. "
            "Name the terms that count with terms= to say that this is meant."
        )
    return [term for term in terms if term.name in tables], list(tables.values())


def training_genotypes(term: Term) -> Genotypes:
    assert term.kernel.held_genotypes is not None  # It has marker effects.
    return term.kernel.held_genotypes


def usefulness_table(
    predictor: Predictor,
    terms: Sequence[Term],
    tables: Sequence[pd.DataFrame],
    genetic_map: pd.DataFrame | None,
    progeny: str,
    selected: float,
    parents: Labels | None,
    index: Mapping[str, float] | None,
    lower_is_better: bool,
    genotypes: GenotypesLike | None,
    haplotypes: Haplotypes | None,
) -> pd.DataFrame:
    """``tables`` has the marker effects of each term."""
    check_choice("progeny", progeny, PROGENY, InputError)
    if progeny == "outbred" and haplotypes is None:
        raise InputError("The spread of outbred progeny needs the parents' phased haplotypes.")
    weights, i = goal(predictor.model, terms, index), intensity(selected)
    genetic_map = None if genetic_map is None else as_map(genetic_map)
    phased = [] if haplotypes is None else as_haplotypes(haplotypes)
    new = None if genotypes is None else as_genotypes(genotypes, like=training_genotypes(terms[0]))
    if parents is None:
        sets = [*(map(training_genotypes, terms) if new is None else [new]), *phased]
        parents = sets[0].ids[np.all([sets[0].ids.isin(each.ids) for each in sets], axis=0)]
    ids = unique_ids([parents] if isinstance(parents, str) else parents, "The parents")
    if (n := len(ids)) < 2:
        raise InputError(f"A cross needs two parents with genotypes, and there are {n}.")
    require_memory(70.0 * n**2, f"A table of the crosses of {n:,} parents", "Name fewer parents.")

    scored = terms if new is None else extend_terms(terms, new, 0.1)[0]
    scored, _, target = index_target(predictor.model, scored, weights, list(ids))
    values, panels = predictor.value(scored, target), []
    for term, table in zip(terms, tables, strict=True):
        # Any candidate's row of the design says how the index weighs the term's effects.
        row, each = target[term.name][[0]], table[:: term.d]
        shares = np.bincount(row.indices % term.d, row.data, term.d)
        effects = pd.Series(table["effect"].to_numpy().reshape(-1, term.d) @ shares, each["marker"])
        panels.append(
            panel_of(
                effects, each["frequency"].to_numpy(), training_genotypes(term), new, phased, ids
            )
        )
    markers = pd.concat([panel.markers for panel in panels])
    places = along_genome(markers.index, own_map(markers) if genetic_map is None else genetic_map)
    order = np.argsort(places, kind="stable")
    dosages, phases = (partial(gathered, panels, what, order) for what in ("dosages", "phases"))
    sd = np.sqrt(cross_variances(dosages, phases if phased else None, places[order], progeny, n))

    (first, second), sign = np.triu_indices(n, 1), -1 if lower_is_better else 1
    mean = (values[first] + values[second]) / 2
    useful = mean + sign * i * sd
    best = np.argsort(-sign * useful, kind="stable")
    pairs = {"parent1": ids[first[best]], "parent2": ids[second[best]]}
    table = pd.DataFrame(pairs | {"mean": mean[best], "sd": sd[best], "usefulness": useful[best]})
    table.attrs |= {"intensity": i, "lower_is_better": lower_is_better}
    return table
