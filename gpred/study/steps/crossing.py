"""Contributions, a mating plan and the usefulness of crosses, from a saved fit."""

from pathlib import Path

import numpy as np
import pandas as pd

import gpred
from gpred.crossing.contributions import Selection
from gpred.errors import InputError, listing, warn
from gpred.fitting.result import fitted_model
from gpred.prediction.tables import genetic_terms
from gpred.prediction.usefulness import goal, training_genotypes, with_markers
from gpred.study.crossing import coancestry_kernel, forbidden_pairs, selection_of
from gpred.study.files import plain_path
from gpred.study.graph import Spec
from gpred.study.steps.running import write_summary, write_tables

_LISTED = 20  # The most useful crosses go in the summary, so the report need not read millions.


def _usefulness(spec: Spec, fit: gpred.Fit, selection: Selection, used: np.ndarray) -> pd.DataFrame:
    options, known = spec["crossing"], selection.usable.copy()
    phased = options["haplotypes"] and gpred.read_haplotypes(plain_path(options["haplotypes"]))
    terms = genetic_terms(fitted_model(fit).model, options["terms"])
    for each in [
        *map(training_genotypes, with_markers(terms, fit.marker_effects)[0]),
        *(phased or ()),
    ]:
        known &= selection.ids.isin(each.ids)
    order = np.argsort(-selection.gains, kind="stable")
    if len(unknown := selection.ids[used & ~known]):
        problem = f"The parents {listing(unknown)} lack the genotypes or phases for usefulness."
        if options["pairing"] == "usefulness":
            raise InputError(f"{problem} Leave them out of the candidates, or pair by inbreeding.")
        warn(f"{problem} Their crosses have only a mean.")
    chosen = used & known
    chosen[order[known[order]][: options["shortlist"]]] = True
    return fit.usefulness(
        gpred.read_map(plain_path(options["map"])) if options["map"] else None,
        parents=selection.ids[order[chosen[order]]],
        lower_is_better=spec["lower_is_better"],
        haplotypes=phased,
        **{key: options[key] for key in ("progeny", "selected", "index", "terms")},
    )


def crossing(spec: Spec) -> None:
    fit, options = gpred.load_fit(spec["fit"]), spec["crossing"]
    terms = genetic_terms(model := fitted_model(fit).model, options["terms"])
    weights = goal(model, terms, options["index"])
    ranked = fit.selection_index(weights, terms=options["terms"], pev=False)
    kernel = gpred.read_kernel(spec["kernel"]) if spec["kernel"] else coancestry_kernel(terms)
    selection = selection_of(spec, ranked.set_index(ranked.columns[0])["index"], kernel)
    limit = selection.limit(options["coancestry"], options["inbreeding_rate"])
    shares = selection.table(limit)
    best = shares["contribution"].to_numpy()
    useful = _usefulness(spec, fit, selection, best > 0) if options["usefulness"] else None
    plan = gpred.mating_plan(
        shares,
        kernel,
        options["crosses"],
        usefulness=useful if options["pairing"] == "usefulness" else None,
        forbidden=forbidden_pairs(options),
        max_matings=options["max_matings"],
    )
    ends = [selection.ids.get_indexer(plan[name]) for name in ("parent1", "parent2")]
    uses = sum(np.bincount(end, plan["matings"], len(best)) for end in ends).astype(int)  # type: ignore[union-attr]
    if useful is not None and "usefulness" not in plan:
        own = useful[useful["parent1"].isin(parents := selection.ids[uses > 0])]
        own = own[own["parent2"].isin(parents)]
        swapped = own.rename(columns={"parent1": "parent2", "parent2": "parent1"})
        plan = plan.merge(pd.concat([own, swapped]), "left", ["parent1", "parent2"])
    plan["mean"] = (selection.values[ends[0]] + selection.values[ends[1]]) / 2

    top = selection.truncation(np.bincount(selection.group, uses > 0))
    points = {"candidates": selection.even, "optimum": best, "plan": uses / uses.sum()}
    figures = {name: selection.figures(c) for name, c in (points | {"truncation": top}).items()}
    now, reached = figures["candidates"]["coancestry"], figures["plan"]["coancestry"]
    if reached - limit > max(0.1 * abs(limit - now), 1e-6):
        warn(
            f"In {options['crosses']:,} whole matings the parents' coancestry is {reached:.4f}, "
            f"above the limit of {limit:.4f}. More crosses would come closer to it."
        )
    shares = shares.assign(value=selection.values, matings=uses).reset_index()
    tables = {"contributions": shares.sort_values("contribution", ascending=False, kind="stable")}
    tables |= {"mating_plan": plan, "usefulness": useful, "frontier": selection.frontier(limit)}
    if not fit.converged:
        tables = {k: t if t is None else t.assign(converged=False) for k, t in tables.items()}
    write_tables(Path(spec["target"]).parent, tables)
    summary = {"model": spec["name"], "settings": options, "limit": limit, **figures}
    summary |= {"lower_is_better": spec["lower_is_better"]}
    summary["most_useful"] = [] if useful is None else useful[:_LISTED].to_dict("records")
    write_summary(spec["target"], summary)
