"""A formula, a table and random terms become a Model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.data.genotypes import Genotypes
from gpred.errors import ModelError, listing, nearest
from gpred.kernels.base import Kernel
from gpred.kernels.matrix import as_kernel
from gpred.model.coding import Coding, covariance_pattern
from gpred.model.columns import Factor, Rows, as_factor, as_numbers, as_table, column
from gpred.model.fixed import with_full_rank
from gpred.model.formula import FixedEffects, read_formulas
from gpred.model.model import Model
from gpred.model.records import Records
from gpred.model.residual import RESIDUAL, read_known, read_weights, residual_term
from gpred.model.roles import find_genetic, kind_of, maternal_columns
from gpred.model.specs import Random, Residual, as_names
from gpred.model.spellings import spelling_notes
from gpred.model.term import Term


def build_model(
    formula: str | Sequence[str],
    data: Any,
    random: Mapping[str, Random] | None,
    *,
    reml: bool = True,
    residual: Residual | bool = True,
    weights: Any = None,
) -> Model:
    data = as_table(data)
    formulas = read_formulas(formula, data)
    traits = tuple(formulas)
    specs = _check_terms(random, traits)
    spec = residual_spec(residual, bool(specs), weights)
    kernels = _resolve_kernels(specs)
    rows = _read_rows(data, specs, kernels, spec)
    slopes = list(rows.covariates)
    fixed = {text: FixedEffects(text, data, slopes) for _, text in formulas.values()}
    weight, known = read_weights(weights, data), read_known(spec, data)

    records = Records({trait: values for trait, (values, _) in formulas.items()})
    for trait, (_, text) in formulas.items():
        for name, missing in fixed[text].missing.items():
            records.drop_missing(name, missing, [trait])
    if weight is not None:
        records.drop_missing("weights", np.isnan(weight), traits)
    for name in as_names(spec.unit) + as_names(spec.by):
        records.drop_missing(name, rows.factors[name].codes < 0, traits)
    if known is not None and (unit := as_names(spec.unit)):
        records.drop_unmatched(unit[0], rows.factors[unit[0]], known, RESIDUAL, traits)
    optional = maternal_columns(specs)
    for name, term in specs.items():
        _match(records, rows, name, term, kernels[name], as_names(term.traits) or traits, optional)

    used = [records.rows(trait) for trait in traits]
    record = np.concatenate(used)
    index = np.repeat(np.arange(len(traits)), [len(kept) for kept in used])
    observed = rows.take(record)
    genetic, doubt = find_genetic(specs, [name for f in fixed.values() for name in f.missing])
    terms: list[Term] = []
    for name, term in specs.items():
        first = sum(len(earlier.parameters) for earlier in terms)
        made = _term(name, term, kernels[name], rows, observed, traits, index, first)
        terms.append(replace(made, genetic=True) if name in genetic else made)
    first = sum(len(earlier.parameters) for earlier in terms)
    error = residual_term(spec, known, weight, observed, record, traits, index, first)

    designs = [fixed[formulas[t][1]].design(kept) for t, kept in zip(traits, used, strict=True)]
    blocks = [design.X for design in designs]
    response = np.concatenate([formulas[t][0][k] for t, k in zip(traits, used, strict=True)])
    notes = records.notes + [note for effects in fixed.values() for note in effects.notes]
    # Where a kernel names the levels, a second spelling is an unknown ID and is reported as one.
    bare = [
        f
        for n, t in specs.items()
        for f, k in zip(as_names(t.factor), kernels[n], strict=True)
        if k is None
    ]
    for name in dict.fromkeys(filter(None, [*bare, spec.by, *(t.by for t in specs.values())])):
        notes += spelling_notes(name, observed.factors[name].present())
    model = Model(
        y=response,
        X=blocks[0] if len(blocks) == 1 else _block_diagonal(blocks),
        offset=np.zeros(0),
        fixed_names=tuple(name for design in designs for name in design.names),
        fixed_terms=tuple(name for design in designs for name in design.terms),
        fixed_trait=tuple(at for at, design in enumerate(designs) for _ in design.names),
        terms=tuple(terms),
        residual=None if residual is False else error,
        reml=bool(reml),
        traits=traits,
        trait=index,
        record=record,
        notes=tuple(dict.fromkeys(notes)),
        dropped=records.dropped(),
        rows=rows,
        observed=response,
        doubt=doubt,
    )
    return with_full_rank(model)[0]


def _block_diagonal(blocks: Sequence[Any]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.csr_array(X) for X in blocks], format="csr"))


def residual_spec(residual: Residual | bool, has_terms: bool, weights: Any) -> Residual:
    if not isinstance(residual, Residual | bool):
        raise ModelError("residual must be a gpred.Residual(...), or False for a model with none.")
    if residual is False and not has_terms:
        raise ModelError("A model with no residual needs a random term.")
    if residual is False and weights is not None:
        raise ModelError("Weights scale the residual, so a model with no residual takes none.")
    return residual if isinstance(residual, Residual) else Residual()


def _check_terms(random: Any, traits: tuple[str, ...]) -> dict[str, Random]:
    random = {} if random is None else random
    if not isinstance(random, Mapping) or not all(isinstance(t, Random) for t in random.values()):
        raise ModelError("random must map names to terms, as in {'id': gpred.Random('id', A)}.")
    if RESIDUAL in random:
        raise ModelError(f"{RESIDUAL!r} is the residual's name. Give the random term another.")
    for name, term in random.items():
        if term.by == "effect" or (term.by == "trait" and len(traits) > 1):
            raise ModelError(f"The column {term.by!r} has the name of a result. Rename it.")
        for trait in as_names(term.traits):
            if trait not in traits:
                raise ModelError(
                    f"The term {name!r} names the trait {trait!r}, which the formula does not. "
                    + nearest(trait, traits)
                )
    return {str(name): term for name, term in random.items()}


def to_kernel(value: Any) -> Kernel:
    """A kernel from whatever may stand for one."""
    if isinstance(value, Genotypes):
        from gpred.kernels.marker import marker_kernel

        return marker_kernel(value)
    if isinstance(value, np.ndarray):
        raise ModelError(
            "A kernel needs IDs, by which its rows are matched to the records. Pass a labelled "
            "DataFrame or gpred.as_kernel(matrix, ids); gpred.fit_arrays takes bare arrays."
        )
    return as_kernel(value)


def _resolve_kernels(specs: Mapping[str, Random]) -> dict[str, list[Kernel | None]]:
    """Each term's kernels; a matrix that several terms use is checked once and shared."""
    given = {id(k): k for term in specs.values() for k in term.kernels if k is not None}
    kernels = {key: to_kernel(value) for key, value in given.items()}
    return {name: [kernels.get(id(k)) for k in term.kernels] for name, term in specs.items()}


def _read_rows(
    data: pd.DataFrame,
    specs: Mapping[str, Random],
    kernels: Mapping[str, list[Kernel | None]],
    residual: Residual,
) -> Rows:
    # A column with a kernel takes its order from that, which spares sorting millions of IDs.
    sort = dict.fromkeys(as_names(residual.unit) + as_names(residual.by), True)
    for name, term in specs.items():
        for factor, kernel in zip(as_names(term.factor), kernels[name], strict=True):
            sort[factor] = sort.get(factor, False) or kernel is None
        sort.update(dict.fromkeys(as_names(term.by), True))
    factors = {name: as_factor(column(data, name), ordered) for name, ordered in sort.items()}
    relatives = maternal_columns(specs) | {n for n in factors if kind_of(n) in ("sire", "dam")}
    for name in relatives:
        given = [k for own in kernels.values() for k in own if k is not None]
        factors[name] = _without_unknown(factors[name], given)
    slopes = [slope for term in specs.values() for slope in as_names(term.slopes)]
    return Rows(len(data), factors, {s: as_numbers(column(data, s), "slope") for s in slopes})


def _without_unknown(factor: Factor, kernels: Sequence[Kernel]) -> Factor:
    """A parent written 0 or * is unknown, as in a pedigree, unless it is plainly a level."""
    if not (codes := factor.levels.isin(["0", "*"])).any():
        return factor
    knowing = [k for k in kernels if (k._positions(factor.levels[~codes]) >= 0).any()]
    for kernel in knowing:
        codes &= kernel._positions(factor.levels) < 0
    if not knowing and "1" in factor.levels:  # Levels that are numbered from zero.
        counts = np.bincount(factor.codes + 1)[1:]
        codes &= counts > 2 * counts[~codes].max()
    return Factor(
        np.where(np.append(codes, False)[factor.codes], -1, factor.codes), factor.levels
    ).present()


def _match(
    records: Records,
    rows: Rows,
    name: str,
    spec: Random,
    kernels: Sequence[Kernel | None],
    traits: Sequence[str],
    optional: set[str],
) -> None:
    """A record stays, with no effect of the term, if it lacks only an ``optional`` column."""
    for slope in as_names(spec.slopes):
        records.drop_missing(slope, np.isnan(rows.covariates[slope]), traits)
    for by in as_names(spec.by):
        records.drop_missing(by, rows.factors[by].codes < 0, traits)
    for label, kernel in zip(as_names(spec.factor), kernels, strict=True):
        factor = rows.factors[label]
        if label not in optional:
            records.drop_missing(label, factor.codes < 0, traits)
        elif count := np.sum((factor.codes < 0) & np.any([records.usable[t] for t in traits], 0)):
            records.notes.append(f"{count:,} records have no {label!r}, and get no effect of it.")
        if kernel is not None:
            records.drop_unmatched(label, factor, kernel, name, traits)


def _term(
    name: str,
    spec: Random,
    kernels: Sequence[Kernel | None],
    rows: Rows,
    observed: Rows,
    traits: tuple[str, ...],
    trait: np.ndarray,
    first: int,
) -> Term:
    own = tuple(t for t in traits if t in (as_names(spec.traits) or traits))
    trait = np.array([own.index(t) if t in own else -1 for t in traits])[trait]
    levels = () if spec.by is None else observed.factors[spec.by].take(trait >= 0).present().levels
    coding = Coding(
        as_names(spec.factor),
        spec.combine,
        own if len(traits) > 1 else (),
        spec.by,
        tuple(levels),
        as_names(spec.slopes),
        spec.intercept,
    )
    if (d := len(coding.effects)) > (30 if spec.covariance == "unstructured" else 500):
        raise ModelError(
            f"The term {name!r} has {d} effects a level ({listing(coding.effects, 3)}), too many "
            f"for a {spec.covariance} covariance. Use an interaction with one variance, as in "
            "gpred.Random(['id', 'env'], [A, None])."
        )
    kernel = coding.kernel(kernels, rows)
    Z = coding.design(kernel, observed, trait)
    pattern = covariance_pattern(d, spec.covariance, first)
    return Term(name, kernel, Z, pattern, coding.effects, coding=coding, parent=spec.parent)
