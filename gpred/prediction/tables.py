"""The tables that a breeder selects from: BLUPs, GEBVs, crosses, an index, new candidates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.data.frames import as_frame
from gpred.data.genotype_matrix import Labels
from gpred.data.genotypes import GenotypesLike
from gpred.data.ids import as_ids
from gpred.errors import InputError, ModelError, listing, nearest
from gpred.kernels.base import Kernel
from gpred.model.columns import Factor, Rows, as_table
from gpred.model.model import Model
from gpred.model.specs import as_names
from gpred.model.targets import Target, level_targets
from gpred.model.term import Term
from gpred.prediction import candidates as cand
from gpred.prediction.factorial import explained_variances
from gpred.prediction.groups import group_effects
from gpred.prediction.predictor import Predictor, error_columns

Levels: TypeAlias = Labels | int | None  # One level's name, or several.


def genetic_terms(model: Model, names: str | Sequence[str] | None) -> list[Term]:
    terms = [model.term(name) for name in as_names(names)] or [t for t in model.terms if t.genetic]
    if not terms:
        raise ModelError(
            "The model has no genetic term. Mark one with genetic=True, or pass terms=."
        )
    return terms


def level_positions(term: Term, levels: Levels) -> np.ndarray | None:
    if levels is None:
        return None
    labels = as_ids([levels] if np.isscalar(levels) else cast(Labels, levels))
    if ((found := term.kernel.positions(labels)) < 0).any():
        raise InputError(f"The term {term.name!r} has no level {listing(labels[found < 0])}.")
    return found


def effect_columns(term: Term, repeats: int) -> dict[str, np.ndarray]:
    """The trait, environment and slope of each row of a table with a row a level and effect."""
    axes = {} if term.coding is None else term.coding.axes
    labels = np.array(list(product(*axes.values())), dtype=object).reshape(term.d, len(axes))
    return {name: np.tile(labels[:, at], repeats) for at, name in enumerate(axes)}


def blup_table(predictor: Predictor, term: Term, levels: Levels, pev: bool) -> pd.DataFrame:
    found = level_positions(term, levels)
    at = slice(None) if found is None else found
    ids = term.kernel.ids[at]
    columns = {**effect_columns(term, len(ids)), "blup": predictor.values(term)[at].ravel()}
    if pev:
        variances, errors = predictor.variances(term, found)
        if term.groups is not None or term.kernel.metafounders:
            variances = np.einsum("iaa->ia", predictor.value_blocks(term, found))
        prior = np.outer(
            term.kernel.diagonal()[at], term.sigma(predictor.solution.theta).diagonal()
        )
        if term.kernel.metafounders:
            targets = level_targets(term, np.arange(term.q)[at])
            prior = np.column_stack([predictor.value_prior([term], own) for own in targets])
        error = None if errors is None else errors.ravel()
        columns |= error_columns(variances.ravel(), error, prior.ravel())
        columns |= _approximate(predictor, len(variances))
    return pd.DataFrame(columns, index=(ids if term.d == 1 else ids.repeat(term.d)).rename("level"))


def _approximate(predictor: Predictor, rows: int) -> dict[str, np.ndarray]:
    """Programs that read a large model's sampled PEVs still find their Monte Carlo error."""
    if not predictor.known.approximate:
        return {}
    return {"pev_mc_error": np.zeros(rows), "approximate": np.ones(rows, dtype=bool)}


def _labels(rows: Rows) -> dict[str, np.ndarray]:
    labels = {name: factor.labels() for name, factor in rows.factors.items()}
    return {**labels, **rows.covariates}


def _ranked(columns: dict[str, np.ndarray], by: str, groups: Sequence[np.ndarray]) -> pd.DataFrame:
    """Highest first, within each group."""
    order = np.lexsort([-columns[by], *groups[::-1]])
    frame = {name: values[order] for name, values in columns.items()}
    text = {
        n: pd.Series(v, dtype=object, copy=False) for n, v in frame.items() if v.dtype == object
    }
    return pd.DataFrame(frame | text, copy=False)


def _errors(
    predictor: Predictor, terms: Sequence[Term], target: Target, rows: Rows | None = None
) -> dict[str, np.ndarray]:
    """``rows`` are the candidates, if the target is just their sum of the terms."""
    prior = predictor.value_prior(terms, target)
    grouped = any(term.groups is not None or term.kernel.metafounders for term in terms)
    if rows is not None and len(rows.factors) == 2 and not grouped:
        explained = explained_variances(predictor.errors_for(rows.n), terms, target, rows)
        if explained is not None:
            return error_columns(prior - explained, None, prior)
    pev, error = predictor.value_errors(terms, target)
    return error_columns(pev, error, prior) | _approximate(predictor, len(pev))


def gebv_table(
    predictor: Predictor, terms: Sequence[Term], rows: Rows, pev: bool, abilities: bool = False
) -> pd.DataFrame:
    model, terms, tables = predictor.model, [cand.widen(term, rows) for term in terms], []
    rows = cand.with_covariates(model, terms, rows)
    unordered = cand.parent_columns(terms) if cand.is_symmetric(terms) else ()
    for trait, name in enumerate(model.traits):
        target = {term.name: cand.candidate_design(model, term, rows, trait) for term in terms}
        if len(model.traits) > 1 and not any(design.nnz for design in target.values()):
            continue
        values = {"trait": np.full(rows.n, name, dtype=object)} if len(model.traits) > 1 else {}
        if abilities:
            values |= _combining_abilities(predictor, terms, rows, trait, target)
        values["gebv"] = predictor.value(terms, target)
        values |= _errors(predictor, terms, target, rows) if pev else {}
        values["records"] = cand.count_records(model, rows, trait, unordered)
        if abilities:
            values["tested"] = values["records"] > 0
        if clash := set(values) & set(rows.factors):
            raise ModelError(f"The factor {listing(clash)} has the name of a result. Rename it.")
        groups = [rows.factors[by].codes for by in cand.by_columns(terms)]
        tables.append(_ranked(_labels(rows) | values, "gebv", groups))
    return pd.concat(tables, ignore_index=True)


def _combining_abilities(
    predictor: Predictor, terms: Sequence[Term], rows: Rows, trait: int, target: Target
) -> dict[str, np.ndarray]:
    """Each parent's GCA, then what belongs to the pair. They add up to the GEBV."""
    parents = cand.factor_columns(terms)[:2]
    parts = {name: np.zeros(rows.n) for name in [*(f"gca_{p}" for p in parents), "sca"]}
    for term in terms:
        coding, effects = cand.coding_of(term), predictor.values(term).ravel()
        own = [name for name in parents if name in cand.own_factors(term)]
        if coding.combine == "sum":
            for parent in own:
                alone = replace(term, coding=replace(coding, factors=(parent,), combine="product"))
                design = cand.candidate_design(predictor.model, alone, rows, trait)
                parts[f"gca_{parent}"] += design @ effects
        else:
            name = f"gca_{own[0]}" if len(own) == 1 else "sca" if own else "other"
            name = "reciprocal" if coding.combine == "reciprocal" else name
            parts[name] = parts.get(name, 0.0) + target[term.name] @ effects
    return parts


def row_table(predictor: Predictor, terms: Sequence[Term], pev: bool) -> pd.DataFrame:
    """For a fit from arrays: Σ Zu for each row of y, recorded or not."""
    target = {term.name: sparse.csr_array(term.Z_given) for term in terms}
    value = predictor.value(terms, target)
    columns = {"row": np.arange(len(value)), "gebv": value}
    columns |= _errors(predictor, terms, target) if pev else {}
    columns["records"] = np.bincount(predictor.model.record, minlength=len(value))
    return _ranked(columns, "gebv", [])


def index_target(
    model: Model, terms: Sequence[Term], weights: Mapping[str, float], table: cand.Candidates
) -> tuple[list[Term], Rows, Target]:
    """The terms, widened to the candidates; the candidates; and the design of their index."""
    splits = cand.by_columns(terms)
    if not isinstance(weights, Mapping | pd.Series):
        raise ModelError("The index's weights map each trait or environment to a number.")
    table = as_frame(table)
    if isinstance(table, pd.DataFrame | Mapping):  # The weights say which environments count.
        table = as_table(table).drop(columns=list(splits), errors="ignore").drop_duplicates()
    rows = (
        cand.all_candidates(model, terms) if table is None else cand.given_candidates(terms, table)
    )
    first = np.all([rows.factors[by].codes == 0 for by in splits] or np.ones((1, rows.n)), axis=0)
    rows = cand.with_covariates(model, terms, rows.take(np.flatnonzero(first)))
    terms = [cand.widen(term, rows) for term in terms]
    goals = {}
    for trait, *levels in product(range(len(model.traits)), *map(range, map(len, splits.values()))):
        words = [own[at] for own, at in zip(splits.values(), levels, strict=True)]
        words = [model.traits[trait]] * (len(model.traits) > 1 or not splits) + words
        goals[":".join(words)] = (trait, dict(zip(splits, levels, strict=True)))
    target = {term.name: sparse.csr_array((rows.n, term.q * term.d)) for term in terms}
    for key, weight in dict(weights).items():
        if str(key) not in goals:
            raise ModelError(
                f"The index weighs {key!r}, which the model lacks. {nearest(key, goals)}"
            )
        if not isinstance(weight, int | float | np.number) or not np.isfinite(weight):
            raise ModelError(f"The index's weight for {key!r} is not a number.")
        trait, where = goals[str(key)]
        placed = {by: Factor(np.full(rows.n, at), splits[by]) for by, at in where.items()}
        there = replace(rows, factors={**rows.factors, **placed})
        for term in terms:
            target[term.name] = target[term.name] + weight * cand.candidate_design(
                model, term, there, trait
            )
    rows = replace(rows, factors={n: f for n, f in rows.factors.items() if n not in splits})
    return terms, rows, target


def index_table(
    predictor: Predictor,
    terms: Sequence[Term],
    weights: Mapping[str, float],
    table: cand.Candidates,
    pev: bool,
) -> pd.DataFrame:
    """The weighted sum of a candidate's GEBVs over traits, environments or both."""
    terms, rows, target = index_target(model := predictor.model, terms, weights, table)
    unordered = cand.parent_columns(terms) if cand.is_symmetric(terms) else ()
    columns = {**_labels(rows), "index": predictor.value(terms, target)}
    columns |= _errors(predictor, terms, target) if pev else {}
    columns["records"] = cand.count_records(model, rows, None, unordered)
    return _ranked(columns, "index", [])


def extend_terms(
    terms: Sequence[Term],
    genotypes: GenotypesLike | Mapping[str, GenotypesLike],
    max_missing: float,
) -> tuple[list[Term], dict[str, pd.Index], dict[str, dict[str, int]]]:
    """The terms with new individuals in their kernels, the new IDs, and the marker counts."""
    related = cand.related_kernels(terms)
    if not isinstance(genotypes, Mapping):
        if len({id(kernels[0]) for kernels in related.values()}) != 1:
            raise ModelError(
                "Say which factor the genotypes belong to, as a dict with "
                f"keys among {listing(related)}."
                if related
                else "The model has no kernel, so genotypes cannot be scored with it."
            )
        genotypes = {next(iter(related)): genotypes}
    swap: dict[int, Kernel] = {}
    new, matching = {}, dict[str, dict[str, int]]()
    for name, given in genotypes.items():
        if name not in related:
            raise ModelError(f"The model has no kernel on {name!r}. {nearest(name, related)}")
        for kernel in related[name]:
            if id(kernel) in swap:
                raise ModelError(f"{name!r} shares its kernel: give all new parents as one set.")
            swap[id(kernel)] = kernel.extend(given, max_missing)
            matching.setdefault(name, dict(swap[id(kernel)].matching))
    for name, kernels in related.items():
        if id(kernels[0]) in swap:
            new[name] = swap[id(kernels[0])].ids[len(kernels[0]) :]
    return [cand.widen(term, swap=swap) for term in terms], new, matching


def marker_table(predictor: Predictor, term: Term) -> pd.DataFrame:
    if (drawn := predictor.solution.marker_columns(term)) is not None:
        labelled = term.kernel.marker_effects(np.zeros(term.q))
        return labelled.drop(columns="effect_0").assign(**drawn)
    weights = term.gather(predictor.solution.Py) @ term.sigma(predictor.solution.theta)
    table = term.kernel.marker_effects(weights)
    effects = [f"effect_{at}" for at in range(term.d)]
    if term.groups is not None and term.groups.kind == "markers":  # Both parts count in a GEBV.
        fixed = group_effects(
            predictor.model, term, predictor.solution.beta + predictor.model.fixed.offset
        )
        table[effects] += np.pad(fixed, ((0, 1), (0, 0)))[
            term.groups.names.get_indexer(pd.Index(table["marker"]))
        ]
    long = table.drop(columns=effects).iloc[np.repeat(np.arange(len(table)), term.d)]
    labels = {
        "component" if k == "effect" else k: v for k, v in effect_columns(term, len(table)).items()
    }
    return long.assign(**labels, effect=table[effects].to_numpy().ravel()).reset_index(drop=True)


def are_crosses(terms: Sequence[Term]) -> bool:
    """Whether candidates are pairs of parents, as opposed to lines, or lines in environments."""
    related = cand.related_kernels(terms)
    own = {cand.own_factors(term)[0] for term in terms if len(cand.own_factors(term)) == 1}
    return (
        bool(cand.parent_columns(terms)) or (len(related) == 2 and len(own) != 1) or len(own) == 2
    )
