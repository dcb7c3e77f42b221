"""The steps before any fit: example data, quality control, kernels."""

from pathlib import Path
from typing import Any

import gpred
from gpred.study import loading
from gpred.study.steps.running import Spec, write_summary, write_tables

_EXPORTS = {"square": "kernel.csv", "triples": "kernel.triples.tsv", "gcta": "kernel.grm.bin"}


def example_data(spec: Spec) -> None:
    from gpred.simulation.programme import write_programme

    write_programme(Path(spec["target"]).parent, spec["seed"])


def quality_control(spec: Spec) -> None:
    folder = Path(spec["target"]).parent
    genotypes = loading.read_genotypes(spec["genotypes"], spec["reading"], spec["phenotypes"])
    checked = gpred.quality_control(genotypes, **spec["qc"])
    tables = {"removed": checked.removed, "duplicates": checked.duplicates}
    write_tables(
        folder,
        tables
        | {
            "individuals": checked.individuals.reset_index(),
            "markers": checked.markers.reset_index(),
        },
    )
    gpred.write_genotypes(checked.genotypes, spec["target"])
    individuals, markers = checked.genotypes.shape
    summary = {"description": genotypes.description, "individuals": individuals, "markers": markers}
    counts = checked.summary().to_dict("records")
    write_summary(
        folder / "summary.json", summary | {"counts": counts, "duplicates": len(checked.duplicates)}
    )


def kernel_part(spec: Spec) -> None:
    part = loading.genomic_kernel(
        gpred.read_genotypes(spec["genotypes"]), spec["options"], spec["part"]
    )
    gpred.write_kernel(part, spec["target"])


def kernel(spec: Spec) -> None:
    folder, options = Path(spec["target"]).parent, spec["options"]
    summary: dict[str, Any] = {"type": "matrix"}
    tables: dict[str, Any] = dict.fromkeys(["components", "inbreeding", "imputed"])
    made: Any
    if "matrix" in options:
        made = loading.read_matrix(options)
    if "genotypes" in spec:
        if spec["parts"]:
            made = gpred.merge_kernels(map(gpred.read_kernel, spec["parts"]))
        else:
            made = loading.genomic_kernel(gpred.read_genotypes(spec["genotypes"]), options)
        summary = {
            "type": options.get("type", "additive"),
            "markers": len(made.markers),
            "dropped": made.dropped,
        }
        summary["shrinkage"] = made.shrinkage
        if options.get("write_imputed"):
            tables["imputed"] = made.imputed().rename_axis("id").reset_index()
    if "pedigree" not in options and len(made) > 2:
        components = gpred.principal_components(made)
        tables["components"] = components.scores.reset_index()
        summary["explained"] = components.explained.to_dict()
    single_step = "pedigree" in options and "genotypes" in spec
    if "pedigree" in options:
        pedigree, method = loading.read_pedigree(options), options.get("inbreeding", "exact")
        expected = gpred.pedigree_kernel(pedigree, method)
        summary |= {
            "type": "single-step" if single_step else "pedigree",
            "pedigree": pedigree.summary().to_dict(),
        }
        tables["inbreeding"] = (
            pedigree.inbreeding(method).rename("inbreeding").rename_axis("id").reset_index()
        )
        if single_step:
            summary |= {"blend": options.get("blend", 0.05), "genotyped": len(made)}
            expected = gpred.single_step_kernel(
                expected, made, blend=summary["blend"], scale=options.get("scale", True)
            )
        made = expected
    if options.get("bend") and "matrix" not in options:
        made = gpred.bend(made)
    if "blend" in options and not single_step:
        made = gpred.blend(
            made, spec["other"] and gpred.read_kernel(spec["other"]), options["blend"]
        )
        summary["blend"] = options["blend"]

    for form, name in _EXPORTS.items():
        (folder / name).unlink(missing_ok=True)
        if form in options.get("export", ()):
            gpred.write_kernel(made, folder / name, form)
    write_tables(folder, tables)
    gpred.write_kernel(made, spec["target"])
    unformed = summary["type"] in ("pedigree", "single-step", "markers") and not hasattr(
        made, "values"
    )
    write_summary(folder / "summary.json", summary | {"levels": len(made), "sparse": unformed})
