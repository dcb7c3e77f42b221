"""The ``crossing`` section: its jobs, how its files are read, and what ``check`` says."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import gpred
from gpred.errors import InputError, ModelError, advising, listing, nearest
from gpred.model.specs import as_names
from gpred.study.advice import without_options
from gpred.study.files import files_in, plain_path
from gpred.study.graph import Graph, Job, Spec
from gpred.study.sections.study import Config

if TYPE_CHECKING:
    from gpred.crossing.contributions import Selection
    from gpred.kernels.base import Kernel
    from gpred.model.model import Model
    from gpred.model.term import Term


def crossed_model(config: Config) -> str | None:
    """The name of the model that crosses are planned from; None if none are."""
    if (given := config.crossing) is None:
        return None
    if given.model is None and len(config.models) != 1:
        raise ModelError(f"say with 'model' whose GEBVs to use. {nearest('', config.models)}")
    name = given.model or next(iter(config.models))
    known: list[tuple[str, object, Sequence[str]]] = [("model", name, list(config.models))]
    known.append(("kernel", given.kernel, list(config.kernels)))
    if model := config.models.get(name):
        traits = as_names(model.traits)
        known += [("trait", given.traits, traits), ("term", given.terms, [*model.terms(traits)])]
        if model.joint and not (given.index or model.index):
            raise ModelError("joint traits need an 'index', which weighs them into one figure.")
        if not model.joint and len(set(given.index or ()) & set(traits)) > 1:
            raise ModelError("an index of traits needs a model with joint: true.")
    for kind, names, valid in known:
        for each in (each for each in as_names(names) if each not in valid):
            raise ModelError(f"there is no {kind} {each!r}. {nearest(each, valid)}")
    return name


def add_crossing(graph: Graph, config: Config, kernels: Mapping[str, str]) -> None:
    """``kernels`` has the file of each."""
    if (given := config.crossing) is None:
        return
    name, options = crossed_model(config), given.model_dump(warnings=False)
    for fit in (fit for fit in graph.of("fit") if fit.spec["name"] == name):
        traits, saved = fit.spec["model"]["traits"], f"{fit.folder}/fit.gpred"
        if not set(traits) & set(as_names(given.traits) or traits):
            continue
        index = given.index or fit.spec["model"].get("index")
        # The weights of an index of traits already say which way is better.
        weighed = any(key.partition(":")[0] in traits for key in index or ())
        lower = not weighed and traits[0] in as_names(config.lower_is_better)
        spec: Spec = {"name": name, "traits": traits, "fit": saved, "lower_is_better": lower}
        spec["crossing"] = options | {"index": index, "usefulness": given.has_usefulness}
        spec["kernel"] = given.kernel and kernels[given.kernel]
        inputs = {"fit": [saved], "kernel": [*as_names(spec["kernel"])]}
        wildcards = {"trait": fit.wildcards["trait"]}
        target = f"{graph.output}/crossing/{wildcards['trait']}/summary.json"
        graph.add("crossing", wildcards, [target], spec, files=files_in(given.given()), **inputs)


def _table(file: str) -> pd.DataFrame:
    with advising(without_options):
        return gpred.read_table(plain_path(file), text=True)


def forbidden_pairs(options: Spec) -> pd.DataFrame | tuple[()]:
    return _table(options["forbidden"]) if options["forbidden"] else ()


def coancestry_kernel(terms: Sequence["Term"]) -> "Kernel":
    from gpred.prediction.candidates import related_kernels

    if not (related := related_kernels(terms)):
        raise ModelError("The model has no kernel to measure coancestry. Name one with 'kernel'.")
    return next(iter(related.values()))[0]


def selection_of(spec: Spec, values: pd.Series, kernel: "Kernel") -> "Selection":
    """``values`` are those of all that the model ranks."""
    from gpred.crossing.candidates import by_id, numbers, require_known
    from gpred.crossing.contributions import Selection

    options, own = spec["crossing"], dict[str, pd.Series]()
    if file := options["candidates"]:
        table = _table(file)
        ids = by_id(pd.Series(0, table.iloc[:, 0]), f"candidates of {file}").index
        require_known(ids, values.index, f"{file} has candidates with no GEBV:")
        for name, column in table.iloc[:, 1:].set_axis(ids).items():
            own[str(name).lower().replace("gender", "sex")] = column.mask(column == "NA").dropna()
        values = values[ids]
    bounds = {}
    for name, default in (("cap", options["cap"]), ("minimum", 0.0)):
        stated = own.get(name, pd.Series()).reindex(values.index).astype(object).fillna(default)
        bounds[name] = numbers(stated, f"{name}s")
    included, least = pd.Index(as_names(options["include"])), 0.5 / options["crosses"]
    require_known(included, values.index, "include names some who are no candidates:")
    minimum = bounds["minimum"].clip(lower=least * values.index.isin(included))
    excluded, lower = as_names(options["exclude"]), spec["lower_is_better"]
    return Selection(values, kernel, own.get("sex"), bounds["cap"], minimum, excluded, lower)


def inspect_crossing(
    job: Job, model: "Model", kernel: "Kernel | None", built: bool
) -> Iterator[str]:
    """All that can be known without a fit. Only a kernel that is ``built`` has its values."""
    from gpred.crossing.candidates import require_known
    from gpred.crossing.mating import as_pairs
    from gpred.data.genetic_map import along_genome, as_map, own_map
    from gpred.prediction.tables import genetic_terms, index_target
    from gpred.prediction.usefulness import goal, training_genotypes, with_markers

    options = job.spec["crossing"]
    terms = genetic_terms(model, options["terms"])
    rows = index_target(model, terms, goal(model, terms, options["index"]), None)[1]
    values = pd.Series(0.0, next(iter(rows.factors.values())).labels())
    selection = selection_of(job.spec, values, kernel := kernel or coancestry_kernel(terms))
    sexes = "".join(
        f", {count:,} of the sex {label!r}"
        for label, count in zip(selection.labels, np.bincount(selection.group), strict=True)
        if label
    )
    yield f"{len(selection.ids):,} candidates{sexes}; {selection.usable.sum():,} may be used"
    pairs = as_pairs(forbidden_pairs(options))
    require_known(pairs[0].append(pairs[1]), kernel.ids, "The kernel lacks the forbidden")
    yield f"{options['crosses']:,} matings, paired by {options['pairing']}"
    yield from [f"Forbidden pairs: {len(pairs[0]):,}"] * bool(options["forbidden"])
    if built:
        limit = selection.limit(options["coancestry"], options["inbreeding_rate"])
        now = selection.programme.coancestry(selection.even)
        yield f"Their coancestry is {round(now, 4) + 0.0:.4f}, and the limit {limit:.4f}"
        if len(selection.ids) <= 1000:  # With no values, this is the least that can be reached.
            selection.best(limit)
    if not options["usefulness"]:
        return
    given = as_map(gpred.read_map(plain_path(options["map"]))) if options["map"] else None
    if given is not None:
        spans = given.groupby("chromosome")["position"].agg(np.ptp)
        yield f"A map of {len(given):,} markers, {len(spans)} chromosomes, {spans.sum():,.0f} cM"
    if options["haplotypes"]:
        phased = gpred.read_haplotypes(plain_path(options["haplotypes"]))[0]
        if not (count := selection.ids.isin(phased.ids).sum()):
            raise InputError(f"No candidate has haplotypes; those are of {listing(phased.ids)}.")
        yield f"{count:,} candidates have haplotypes"
    if built:

        def no_effects(name: str) -> pd.DataFrame:
            return model.term(name).kernel.marker_effects(np.zeros((model.term(name).q, 1)))

        for term, table in zip(*with_markers(terms, no_effects), strict=True):
            markers = training_genotypes(term).markers.loc[table["marker"].unique()]
            along_genome(markers.index, own_map(markers) if given is None else given)
    count = min(options["shortlist"], selection.usable.sum())
    yield f"Usefulness of about {count * (count - 1) // 2:,} crosses ({options['progeny']})"
