"""A model's ``association`` key: whose markers it scans, its jobs, and what ``check`` says."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpred.errors import ModelError, listing, nearest
from gpred.model.specs import as_names
from gpred.study.files import files_in, sample
from gpred.study.graph import Graph, Job, Spec
from gpred.study.sections.inputs import Kernel
from gpred.study.sections.models import Association
from gpred.study.sections.study import Config

if TYPE_CHECKING:
    from gpred.data.genotype_matrix import Genotypes
    from gpred.fitting.forecast import Forecast
    from gpred.fitting.options import Options
    from gpred.model.model import Model

_PART_WORK = 2e13  # Records × calls for each part: some minutes of a core.
_REFITS = 1e10  # Records × calls, where each marker takes a whole fit.


def scanned_kernel(config: Config, name: str) -> str | None:
    """The kernel whose checked genotypes a model scans; None if it has no scan."""
    model = config.models[name]
    if model.association is False:
        return None
    marked = [key for key, kernel in config.kernels.items() if kernel.genotypes]
    if stated := getattr(model.association, "kernel", None):
        if stated not in marked:
            raise ModelError(f"no kernel {stated!r} has genotypes. {nearest(stated, marked)}")
        return str(stated)
    own = [key for key in model.kernel_names(as_names(model.traits)) if key in marked]
    if len({as_names(config.kernels[key].genotypes) for key in own}) != 1:
        raise ModelError(
            f"the model has {'several sets of' if own else 'no'} genotypes. Say with 'kernel' "
            f"whose to scan. Kernels with genotypes: {listing(marked) or 'none'}."
        )
    return own[0]


def add_scan(graph: Graph, config: Config, fit: Job, kernels: Mapping[str, str]) -> None:
    """``kernels`` has the file of each."""
    if (kernel := scanned_kernel(config, name := fit.spec["name"])) is None:
        return
    given = config.models[name].association
    given = given if isinstance(given, Association) else Association.model_validate({})
    genotypes, saved = graph.makers[kernels[kernel]].spec["genotypes"], f"{fit.folder}/fit.gpred"
    spec: Spec = {"name": name, "traits": fit.spec["model"]["traits"], "work": graph.work}
    spec |= {"fit": saved, "genotypes": genotypes}
    spec["scan"] = given.given("kernel", "parts", "threshold")
    count = given.parts or _default_parts(config, kernel, given, fit.spec["model"])
    place, inputs = "/".join(fit.wildcards.values()), {"fit": [saved], "genotypes": [genotypes]}
    parts = []
    for part in range(count if count > 1 else 0):
        target, own = f"{graph.work}/association/{place}/{part}.gpred", {"part": [part, count]}
        wildcards = fit.wildcards | {"part": part}
        parts.append(graph.add("association_part", wildcards, [target], spec | own, **inputs))
    spec |= {"parts": parts, "threshold": given.threshold}
    target = f"{graph.output}/association/{place}/summary.json"
    graph.add("association", fit.wildcards, [target], spec, **{"parts": parts} if parts else inputs)


def _default_parts(config: Config, kernel: str, given: Association, model: Spec) -> int:
    """A binary file holds about four calls a byte, and text one in two bytes."""
    files = map(sample, files_in({"genotypes": config.kernels[kernel].genotypes}))
    calls = max(own.size * (4 if b"\0" in own.start else 0.5) for own in files)
    work = calls * sample(files_in(config.records)[0]).lines
    options = given.given()
    refits = options.get("exact") and len(model["random"]) + len(model["traits"]) > 2
    share = options.get("screen", 1) if refits else 0
    return min(int(work / _PART_WORK + work * share / _REFITS) + 1, 64)


def inspect_scan(
    job: Job,
    config: Config,
    genotypes: Mapping[str, "Genotypes"],
    fitted: tuple["Model", "Options", "Forecast"],
) -> tuple[list[str], float]:
    """Some lines and the seconds of a scan, or its error. ``genotypes`` go by kernel."""
    from gpred.estimators.named_values import named_values
    from gpred.fitting.association.carriers import carriers
    from gpred.fitting.association.chromosomes import check_chromosomes
    from gpred.fitting.association.scan import LEVEL, check_scan, ratio_layout
    from gpred.fitting.association.settings import Scan
    from gpred.fitting.forecast import product_seconds

    (model, options, expected), name, scan = fitted, job.spec["name"], Scan(**job.spec["scan"])
    free, own = np.isnan(named_values(model, options.fix, "fix")), scanned_kernel(config, name)
    check_scan(model, options, free, options.method, scan)
    markers, nulls = genotypes[str(own)].markers, 0
    found = carriers(model, pd.Index([]), genotypes[str(own)], as_names(scan.factor))
    if scan.leave_chromosome_out:
        keys = config.models[name].kernel_names(model.traits)
        maps = [genotypes[key].markers for key in keys if knows_markers(config.kernels[key])]
        check_chromosomes(maps, markers["chromosome"].to_numpy())
        nulls = markers["chromosome"].nunique()
    m, size = len(markers), len(found.individuals) * len(model.traits)
    threshold, fits = job.spec["threshold"] or LEVEL / m, float(nulls)
    lines = [
        f"{m:,} markers of {len(found.individuals):,} individuals in {listing(found.columns)}, in "
        f"{len(job.spec['parts']) or 1} job(s); the threshold is about p = {threshold:.2g}"
    ]
    if scan.exact and ratio_layout(model, options, free) is None:
        fits += (refits := m * (scan.screen or 1))
        lines.append(f"The model is fitted again for about {refits:,.0f} markers; see 'screen'")
    work = (1 + scan.exact) * size**2 * (m + 4 * size * max(nulls, 1))
    return lines, product_seconds(work) + fits * expected.seconds(0.6 * expected.steps)


def knows_markers(kernel: Kernel) -> bool:
    """Whether it still does when it has been built."""
    given = kernel.given()
    return "genotypes" in given and not ({"blend", "pedigree"} & given.keys() or given.get("bend"))
