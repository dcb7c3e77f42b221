"""A study's config with its defaults filled in, and with every name and file in it checked."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from gpred.errors import GpredError, nearest
from gpred.model.specs import Random, Residual, as_names
from gpred.study import limits, trust
from gpred.study.files import genotype_files, matrix_files, plain_path
from gpred.study.home import EXAMPLE_FILES
from gpred.study.schema import refuse, schema, validated

Config = dict[str, Any]

READING = tuple(schema()["$defs"]["reading"]["properties"])
_SELECTING = (
    "type",
    "qc",
    "min_maf",
    "max_missing",
    "frequencies",
    "weights",
    "write_imputed",
    *READING,
)
# The keys that each source of a kernel, and each type of genomic kernel, may have.
_KERNEL_KEYS = {
    "matrix": ("sheet", "encoding"),
    "pedigree": ("columns", "unknown", "inbreeding"),
    "additive": (*_SELECTING, "shrink", "impute", "parts"),
    "dominance": (*_SELECTING, "dominance", "parts"),
    "epistatic": (*_SELECTING, "dominance", "interaction"),
    "gaussian": (*_SELECTING, "bandwidth"),
    "markers": _SELECTING,
}


def prepare(given: Mapping[str, Any], thorough: bool = True) -> Config:
    """Without ``thorough``, as in a job of a run that has begun, files and R are not looked at."""
    config: Config = {"output": "results", "seed": 1} | validated(given)
    for section in ("kernels", "models", "cross_validation", "predictions", "simulations"):
        config.setdefault(section, {})
    if isinstance(config.get("phenotypes"), str):
        config["phenotypes"] = {"file": config["phenotypes"]}
    for model in config["models"].values():
        model["traits"] = list(as_names(model.get("traits", config.get("traits"))))
        model.setdefault("fixed", "1")
    for scheme in config["cross_validation"].values():
        scheme["models"] = list(as_names(scheme.get("models", list(config["models"]))))
    for study in config["simulations"].values():
        defaults = {
            "replicates": 100,
            "batch_size": 250,
            "estimators": ["reml"],
            "scenarios": {"twoway": {}},
        }
        study.update(defaults | study)
    # The order of a section's keys means nothing, so it must not look like a change.
    terms = [model["random"] for model in config["models"].values()]
    for named in (config["kernels"], config["models"], config["cross_validation"], *terms):
        named.update({name: dict(sorted(section.items())) for name, section in named.items()})
    studies = config["simulations"].values()
    grids = [each.get("grid", {}) for study in studies for each in study["scenarios"].values()]
    points = sum(math.prod(map(len, grid.values())) for grid in grids)
    limits.require_at_most(points, limits.SCENARIOS, "scenarios")
    refuse(chain(_kernel_problems(config), _model_problems(config), _other_problems(config)))
    if thorough:
        refuse(_file_problems(config))
        refuse(chain(_column_problems(config), _simulation_problems(config)))
    return config


def example_files(config: Config) -> list[str]:
    folder = config.get("example_data")
    return [plain_path(f"{folder}/{name}") for name in EXAMPLE_FILES] if folder else []


def random_terms(model: Config, kernel: Callable[[str], Any] = str) -> dict[str, Random]:
    """``kernel`` turns a kernel's name into the kernel; by default the name stands in for it."""
    known: dict[str | None, Any] = {None: None}
    terms = {}
    for name, term in model["random"].items():
        given = term.get("kernel")
        known |= {key: kernel(key) for key in as_names(given) if key not in known}
        own = [known[key] for key in given] if isinstance(given, list) else known[given]
        terms[name] = Random(**term | {"kernel": own})
    return terms


def kernels_used(model: Config) -> list[str]:
    residual = model.get("residual")
    names: list[Any] = [
        name for term in model["random"].values() for name in as_names(term.get("kernel"))
    ]
    names.append(residual.get("known") if isinstance(residual, dict) else None)
    return [name for name in dict.fromkeys(names) if name is not None]


def right_side(model: Config, trait: str) -> str:
    fixed = model["fixed"]
    return (fixed.get(trait, "1") if isinstance(fixed, dict) else fixed).strip().removeprefix("~")


def formula(trait: str, fixed: str, columns: Sequence[str]) -> str:
    """The one way from a config to a formula, so that none is evaluated unchecked."""
    trust.check_formula(text := f"`{trait}` ~ {fixed}", columns)
    return text


def _unknown(where: str, kind: str, name: str, valid: Any) -> Iterator[str]:
    if name not in valid:
        yield f"{where}: there is no {kind} {name!r}. {nearest(name, valid)}"


def _attempt(where: str, work: Callable[..., object], *values: Any, **named: Any) -> Iterator[str]:
    try:
        work(*values, **named)
    except GpredError as error:
        yield f"{where}: {error}"


def _kernel_problems(config: Config) -> Iterator[str]:
    kernels = config["kernels"]
    for name, kernel in kernels.items():
        where = f"kernels.{name}"
        sources = [s for s in ("genotypes", "matrix", "pedigree") if s in kernel]
        if not sources or ("matrix" in sources and len(sources) > 1):
            yield (
                f"{where} needs genotypes, matrix or pedigree; or, for "
                "single-step, genotypes and pedigree."
            )
            continue
        kinds = [
            kernel.get("type", "additive") if source == "genotypes" else source
            for source in sources
        ]
        allowed = {
            *sources,
            "blend",
            "export",
            *(key for kind in kinds for key in _KERNEL_KEYS[kind]),
        }
        allowed |= {"scale"} if len(sources) > 1 else {"bend", "blend_with"}
        yield from (
            f"{where}: {key!r} does not apply to this {' and '.join(kinds)} kernel."
            for key in kernel
            if key not in allowed
        )
        if kernel.get("parts", 1) > 1 and (kernel.get("shrink") or kernel.get("impute") == "em"):
            yield f"{where}: shrinkage and EM imputation need all markers at once, so no parts."
        if (other := kernel.get("blend_with")) is not None:
            yield from _unknown(f"{where}.blend_with", "kernel", other, kernels)
            if "blend" not in kernel or "blend_with" in kernels.get(other, {}):
                yield (
                    f"{where}: blend_with needs blend, and a kernel that is not "
                    "blended with another."
                )


def _model_problems(config: Config) -> Iterator[str]:
    if config["models"] and "phenotypes" not in config:
        yield "the config has models, and no phenotypes."
    for name, model in config["models"].items():
        where = f"models.{name}"
        if len(model["traits"]) < 1 + model.get("joint", False):
            yield (
                f"{where} needs {'two or more ' * model.get('joint', False)}traits, of its own or "
                "the study's."
            )
        for kernel in kernels_used(model):
            yield from _unknown(where, "kernel", kernel, config["kernels"])
        named = [
            trait for term in model["random"].values() for trait in as_names(term.get("traits"))
        ]
        for trait in named + list(model["fixed"] if isinstance(model["fixed"], dict) else ()):
            yield from _unknown(where, "trait", trait, model["traits"])
        if any("~" in right_side(model, trait).split("`")[0] for trait in model["traits"]):
            yield f"{where}.fixed is only the right-hand side of a formula, such as C(location)."
        yield from _attempt(where, random_terms, model)


def _other_problems(config: Config) -> Iterator[str]:
    from gpred.validation.scheme import Scheme

    if not (config["models"] or config["kernels"] or config["simulations"]):
        yield "the config has no models, kernels or simulations, so there is nothing to do."
    traits = dict.fromkeys(
        trait for model in config["models"].values() for trait in model["traits"]
    )
    for trait in as_names(config.get("lower_is_better")):
        yield from _unknown("lower_is_better", "trait", trait, traits)
    for name, scheme in config["cross_validation"].items():
        where = f"cross_validation.{name}"
        yield from _attempt(where, Scheme, **scheme_fields(scheme))
        for model in scheme["models"]:
            yield from _unknown(where, "model", model, config["models"])
    for name, prediction in config["predictions"].items():
        where, genotypes = f"predictions.{name}", prediction["genotypes"]
        yield from _unknown(where, "model", prediction["model"], config["models"])
        if prediction["model"] in config["models"] and isinstance(genotypes, dict):
            terms = config["models"][prediction["model"]]["random"].values()
            factors = dict.fromkeys(factor for term in terms for factor in as_names(term["factor"]))
            for factor in genotypes:
                yield from _unknown(f"{where}.genotypes", "factor", factor, factors)


def scheme_fields(scheme: Config) -> Config:
    return {key: value for key, value in scheme.items() if key not in ("models", "batches")}


def files_in(section: Config) -> list[str]:
    """The files that one kernel, model, prediction or scenario reads, with their companions."""
    genotypes = section.get("genotypes")
    groups = list(genotypes.values()) if isinstance(genotypes, dict) else [genotypes]
    groups += section.get("grid", {}).get("genotypes", [])
    others = [section.get(key) for key in ("file", "pedigree", "frequencies", "candidates")]
    others += [None if "random" in section else section.get("weights")]
    others += [section.get("solver", {}).get("start")]
    files = [each for group in groups for file in as_names(group) for each in genotype_files(file)]
    files += matrix_files(section["matrix"]) if "matrix" in section else []
    return files + [plain_path(file) for file in others if file]


def named_files(config: Config) -> Iterator[tuple[str, str]]:
    """Each input file, and where the config names it."""
    sections = {"phenotypes": config.get("phenotypes", {})}
    for kind in ("kernels", "models", "predictions"):
        sections |= {f"{kind}.{name}": section for name, section in config[kind].items()}
    for name, study in config["simulations"].items():
        sections |= {f"simulations.{name}.{key}": each for key, each in study["scenarios"].items()}
    return ((where, file) for where, section in sections.items() for file in files_in(section))


def _file_problems(config: Config) -> Iterator[str]:
    for where, file in named_files(config):
        if os.path.isfile(file) or file in example_files(config):
            continue
        folder = Path(file).parent
        others = (
            [each.name for each in folder.iterdir()]
            if os.access(folder, os.R_OK) and folder.is_dir()
            else []
        )
        hint = (
            nearest(Path(file).name, others) if others else f"Relative paths start at {Path.cwd()}."
        )
        yield f"{where}: there is no file {file!r}. {hint}"


def columns_used(config: Config) -> Iterator[tuple[str, str]]:
    """Each column of the phenotypes that is named outside a formula, and where."""
    for name, model in config["models"].items():
        residual = (
            Residual(**model["residual"]) if isinstance(model.get("residual"), dict) else Residual()
        )
        subspace = model.get("control", {}).get("subspace")
        groups = [model["traits"], model.get("weights"), residual.by, residual.unit]
        groups += [subspace if isinstance(subspace, list) else None]
        groups += [
            term.get(key) for term in model["random"].values() for key in ("factor", "by", "slopes")
        ]
        yield from ((f"models.{name}", column) for group in groups for column in as_names(group))
    for name, scheme in config["cross_validation"].items():
        for column in as_names(scheme.get("column")) + as_names(scheme.get("unit")):
            yield f"cross_validation.{name}", column


def _column_problems(config: Config) -> Iterator[str]:
    from gpred.io.layout import open_table
    from gpred.model.formula import formula_columns

    if not config["models"] or not os.path.isfile(file := plain_path(config["phenotypes"]["file"])):
        return
    options = {key: config["phenotypes"].get(key) for key in ("sheet", "encoding", "separator")}
    columns = [name or "id" for name in open_table(file, **options)[0].names]
    used = list(columns_used(config))
    for name, model in config["models"].items():
        for trait in model["traits"]:
            where, fixed = f"models.{name}.fixed", right_side(model, trait)
            yield from (refused := list(_attempt(where, formula, trait, fixed, columns)))
            used += [] if refused else [(where, c) for c in formula_columns(fixed, columns)]
    for where, column in used:
        yield from _unknown(where, f"column in {file} named", column, columns)


def _simulation_problems(config: Config) -> Iterator[str]:
    if not config["simulations"]:
        return
    from gpred.simulation.scenarios import read_scenarios
    from gpred.simulation.studies import check_study

    def check(study: Config) -> None:
        check_study(read_scenarios(study["scenarios"]), study["estimators"])

    for name, study in config["simulations"].items():
        for scenario in study["scenarios"].values():
            for key, values in scenario.get("grid", {}).items():
                points = {f"{key}={value}": {key: value} for value in values}
                yield from _attempt(
                    f"simulations.{name}",
                    validated,
                    {"simulations": {"grid": {"scenarios": points}}},
                )
        yield from _attempt(f"simulations.{name}", check, study)
