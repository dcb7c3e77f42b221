"""The steps before any fit: example data, quality control, kernels."""

from pathlib import Path
from typing import Any

import gpred
from gpred.data.parentage import warn_of_conflicts
from gpred.study import loading
from gpred.study.graph import Spec
from gpred.study.steps.running import write_summary, write_tables

_UNFORMED = ("pedigree", "single-step", "markers")
_EXPORTS = {"square": "kernel.csv", "triples": "kernel.triples.tsv", "gcta": "kernel.grm.bin"}


def example_data(spec: Spec) -> None:
    from gpred.simulation.programme import write_programme

    write_programme(Path(spec["target"]).parent, spec["seed"])


def quality_control(spec: Spec) -> None:
    folder = Path(spec["target"]).parent
    genotypes = loading.read_genotypes(spec["genotypes"], spec["reading"], spec["phenotypes"])
    checked = gpred.quality_control(genotypes, **spec["qc"])
    tables = {"removed": checked.removed, "duplicates": checked.duplicates}
    tables |= {name: getattr(checked, name).reset_index() for name in ("individuals", "markers")}
    write_tables(folder, tables)
    gpred.write_genotypes(checked.genotypes, spec["target"])
    individuals, markers = checked.genotypes.shape
    summary = {"description": genotypes.description, "individuals": individuals, "markers": markers}
    summary["counts"] = checked.summary().to_dict("records")
    write_summary(folder / "summary.json", summary | {"duplicates": len(checked.duplicates)})


def kernel_part(spec: Spec) -> None:
    genotypes = gpred.read_genotypes(spec["genotypes"])
    part = loading.genomic_kernel(genotypes, spec["options"], spec["part"])
    gpred.write_kernel(part, spec["target"])


def kernel(spec: Spec) -> None:
    folder, options = Path(spec["target"]).parent, spec["options"]
    summary: Spec = {"type": "matrix"}
    tables: Spec = dict.fromkeys(["components", "inbreeding", "imputed", "parent_conflicts"])
    tables |= dict.fromkeys(["groups", "gamma"])
    made: Any
    if "matrix" in options:
        made = loading.read_matrix(options)
    if "genotypes" in spec:
        if spec["parts"]:
            made = gpred.merge_kernels(map(gpred.read_kernel, spec["parts"]))
        else:
            made = loading.genomic_kernel(gpred.read_genotypes(spec["genotypes"]), options)
        summary = {"type": options.get("type", "additive"), "markers": len(made.markers)}
        summary |= {"dropped": made.dropped, "shrinkage": made.shrinkage}
        if options.get("write_imputed"):
            tables["imputed"] = made.imputed().rename_axis("id").reset_index()
    if "pedigree" not in options and len(made) > 2:
        components = gpred.principal_components(made)
        tables["components"] = components.scores.reset_index()
        summary["explained"] = components.explained.to_dict()
    single_step = "pedigree" in options and "genotypes" in spec
    if "pedigree" in options:
        from gpred.study.pedigrees import Ancestry

        ancestry = Ancestry(options, made.genotypes if single_step else None)
        pedigree, expected = ancestry.individuals, ancestry.kernel
        summary["type"] = "single-step" if single_step else "pedigree"
        summary["pedigree"] = ancestry.summary()
        tables |= ancestry.tables()
        if files := [spec["genotypes"]] if single_step else spec.get("markers"):
            tables["parent_conflicts"] = warn_of_conflicts(
                pedigree, map(gpred.read_genotypes, files)
            )
            summary["parent_conflicts"] = len(tables["parent_conflicts"])
        if single_step:
            blend, scale = options.get("blend", 0.05), options.get("scale", True)
            summary |= {"blend": blend, "genotyped": len(made)}
            made = gpred.single_step_kernel(expected, made, blend=blend, scale=scale)
            summary["packed"] = made.is_packed
        else:
            made = expected
    if options.get("bend") and "matrix" not in options:
        made = gpred.bend(made)
    if "blend" in options and not single_step:
        other = spec["other"] and gpred.read_kernel(spec["other"])
        made = gpred.blend(made, other, options["blend"])
        summary["blend"] = options["blend"]

    for form, name in _EXPORTS.items():
        (folder / name).unlink(missing_ok=True)
        if form in options.get("export", ()):
            gpred.write_kernel(made, folder / name, form)
    write_tables(folder, tables)
    gpred.write_kernel(made, spec["target"])
    unformed = summary["type"] in _UNFORMED and not hasattr(made, "values")
    write_summary(folder / "summary.json", summary | {"levels": len(made), "sparse": unformed})
