"""A study's config as a typed object, with every name and file in it checked."""

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from pathlib import Path

from gpred.errors import GpredError, advising, nearest
from gpred.model.specs import as_names
from gpred.simulation.scenarios import read_scenarios
from gpred.simulation.studies import check_study
from gpred.study import limits, trust
from gpred.study.advice import as_keys
from gpred.study.crossing import crossed_model
from gpred.study.files import files_in, plain_path
from gpred.study.graph import Spec
from gpred.study.home import EXAMPLE_FILES
from gpred.study.scans import knows_markers, scanned_kernel
from gpred.study.schema import refuse, validated
from gpred.study.sections.inputs import Reading
from gpred.study.sections.study import Config, Simulation

_SELECTING = ("type", "qc", "min_maf", "max_missing", "frequencies", "weights", "write_imputed")
_POLYPLOID = ("ploidy", "double_reduction")
_COLUMN_KEYS = ("factor", "by", "slopes", "unit", "subspace", "spline", "ar1")
# The further keys that each source of a kernel, and each type of genomic kernel, may have.
_KERNEL_KEYS = {
    "genotypes": (*_SELECTING, *Reading.model_fields),
    "matrix": ("sheet", "encoding", "ids", "inverse"),
    "pedigree": ("columns", "unknown", "inbreeding", "groups", "metafounders", *_POLYPLOID),
    "additive": ("shrink", "impute", "parts"),
    "dominance": ("dominance", "parts"),
    "epistatic": ("dominance", "interaction"),
    "gaussian": ("bandwidth",),
}


def prepare(given: Mapping[str, object], thorough: bool = True) -> Config:
    """Without ``thorough``, as in a job of a run that has begun, files and R are not looked at."""
    config = validated(given)
    grids = [each.grid for s in config.simulations.values() for each in s.scenarios.values()]
    points = sum(math.prod(map(len, grid.values())) for grid in grids)
    limits.require_at_most(points, limits.SCENARIOS, "scenarios")
    fits = sum(len(model.traits or ()) for model in config.models.values())
    limits.require_at_most(fits, limits.JOBS, "jobs")
    refuse(_kernel_problems(config), _model_problems(config), _other_problems(config))
    if thorough:
        refuse(_file_problems(config))
        refuse(_column_problems(config), _simulation_problems(config))
    return config


def example_files(config: Config) -> list[str]:
    folder = config.example_data
    return [plain_path(f"{folder}/{name}") for name in EXAMPLE_FILES] if folder else []


def named_files(config: Config) -> Iterator[tuple[str, str]]:
    """Each input file, and where the config names it."""
    sections = {"phenotypes": config.records}
    for kind in ("kernels", "models", "predictions"):
        sections |= {f"{kind}.{name}": own.given() for name, own in getattr(config, kind).items()}
    sections["crossing"] = config.crossing.given() if config.crossing else {}
    for name, study in config.simulations.items():
        sections |= {f"simulations.{name}.{k}": own.given() for k, own in study.scenarios.items()}
    return ((where, file) for where, section in sections.items() for file in files_in(section))


def _unknown(where: str, kind: str, names: object, valid: Collection[str]) -> Iterator[str]:
    for name in as_names(names):
        if name not in valid:
            yield f"{where}: there is no {kind} {name!r}. {nearest(name, valid)}"


def _attempt(where: str, work: Callable[..., object], *values: object) -> Iterator[str]:
    try:
        work(*values)
    except GpredError as error:
        yield f"{where}: {error}"


def _kernel_problems(config: Config) -> Iterator[str]:
    for name, kernel in config.kernels.items():
        where, given = f"kernels.{name}", kernel.given()
        sources = [s for s in ("genotypes", "matrix", "pedigree") if s in given]
        if not sources or ("matrix" in sources and len(sources) > 1):
            needs = "genotypes, matrix or pedigree; or, for single-step, genotypes and pedigree"
            yield f"{where} needs {needs}."
            continue
        kinds = [kernel.type if source == "genotypes" else source for source in sources]
        allowed = {key for kind in sources + kinds for key in _KERNEL_KEYS.get(kind, ())}
        allowed |= {"scale"} if len(sources) > 1 else {"bend", "blend_with"}
        for key in sorted(given.keys() - allowed - {*sources, "blend", "export"}):
            yield f"{where}: {key!r} does not apply to this {' and '.join(kinds)} kernel."
        if kernel.groups and kernel.metafounders:
            yield f"{where} takes groups or metafounders, and not both."
        if not (kernel.genotypes or isinstance(kernel.metafounders, str | None)):
            yield f"{where}: with no genotypes, metafounders must name a file of relationships."
        if kernel.groups and not kernel.genotypes and (kernel.bend or kernel.blend):
            yield f"{where}: bend and blend make a plain matrix, which has no groups."
        if (kernel.parts or 1) > 1 and kernel.is_whole:
            yield f"{where}: shrinkage and EM imputation need all markers at once, so no parts."
        yield from _unknown(f"{where}.blend_with", "kernel", kernel.blend_with, config.kernels)
        other = config.kernels.get(kernel.blend_with or "")
        if kernel.blend_with and (kernel.blend is None or (other and other.blend_with)):
            yield f"{where}: blend_with needs blend, and a kernel that is not blended with another."


def _model_problems(config: Config) -> Iterator[str]:
    if config.models and not config.phenotypes:
        yield "the config has models, and no phenotypes."
    for name, model in config.models.items():
        where, traits = f"models.{name}", dict.fromkeys(as_names(model.traits))
        if len(traits) < 1 + model.joint:
            yield f"{where} needs {'two or more ' * model.joint}traits, of its own or the study's."
        if unread := list(_attempt(f"{where}.fixed", model.terms, list(traits))):
            yield from unread
            continue
        terms = model.terms(list(traits))
        if traits and not (terms or model.random or model.means):
            yield f"{where} needs the key 'random', or 'means' if all its effects are fixed."
        if model.stages == 2 and (model.joint or not model.environment):
            yield f"{where}: two stages need environment, and traits that are not joint."
        yield from _unknown(where, "kernel", model.kernel_names(list(traits)), config.kernels)
        yield from _attempt(f"{where}.association", scanned_kernel, config, name)
        yield from _unknown(f"{where}.genetic_value", "term", model.genetic_value, terms)
        for term in (term for term in terms.values() if term.get("markers")):
            kernel = config.kernels.get(as_names(term["kernel"])[0])
            if kernel and not knows_markers(kernel):
                yield f"{where}: markers needs a genomic kernel with no blend, bend or pedigree."
        for term in (term for term in terms.values() if term.get("prior")):
            kernel = config.kernels.get(as_names(term["kernel"])[0])
            options = kernel.given() if kernel else {}
            additive = options.get("type", "additive") in ("additive", "markers")
            if kernel and (not knows_markers(kernel) or not additive or options.get("shrink")):
                yield f"{where}: prior needs a plain additive kernel of genotypes: type: markers."
        in_formula = [name for name, term in terms.items() if "in_formula" in term]
        yield from _unknown(
            f"{where}.kernels", "term in fixed named", [*(model.kernels or ())], in_formula
        )
        named = [trait for term in model.random.values() for trait in as_names(term.traits)]
        named += model.fixed if isinstance(model.fixed, dict) else ()
        yield from _unknown(where, "trait", named, traits)
        if any("~" in model.right_side(trait).split("`")[0] for trait in traits):
            yield f"{where}.fixed is only the right-hand side of a formula, such as C(location)."


def _other_problems(config: Config) -> Iterator[str]:
    if not (config.models or config.kernels or config.simulations):
        yield "the config has no models, kernels or simulations, so there is nothing to do."
    if set("{}") & set(f"{config.output}{config.example_data}"):
        yield "Snakemake takes braces in output or example_data for a wildcard. Rename the folder."
    traits = dict.fromkeys(t for model in config.models.values() for t in as_names(model.traits))
    yield from _attempt("crossing", crossed_model, config)
    yield from _unknown("lower_is_better", "trait", config.lower_is_better, traits)
    for name, scheme in config.cross_validation.items():
        yield from _unknown(f"cross_validation.{name}", "model", scheme.models, config.models)
        own = [m for m in as_names(scheme.models) if m in config.models]
        own = [m for m in own if config.models[m].has_marker_prior]
        if own and not scheme.given().get("refit", True):
            yield f"cross_validation.{name}: the marker prior of {own[0]!r} needs refit: true."
    for name, new in config.predictions.items():
        yield from _unknown(where := f"predictions.{name}", "model", new.model, config.models)
        if new.model in config.models and isinstance(new.genotypes, dict):
            terms = (model := config.models[new.model]).terms(as_names(model.traits)).values()
            factors = dict.fromkeys(name for term in terms for name in as_names(term.get("factor")))
            yield from _unknown(f"{where}.genotypes", "factor", list(new.genotypes), factors)


def _file_problems(config: Config) -> Iterator[str]:
    for where, file in named_files(config):
        if not (os.path.isfile(file) or file in example_files(config)):
            folder, hint = Path(file).parent, f"Relative paths start at {Path.cwd()}."
            if os.access(folder, os.R_OK) and folder.is_dir() and (others := os.listdir(folder)):
                hint = nearest(Path(file).name, others)
            yield f"{where}: there is no file {file!r}. {hint}"


def _column_problems(config: Config) -> Iterator[str]:
    from gpred.io.table import table_columns
    from gpred.model.formula import formula_columns

    if not config.models or not os.path.isfile(file := plain_path(config.records["file"])):
        return
    options: Spec = {key: value for key, value in config.records.items() if key != "file"}
    with advising(as_keys):
        columns = table_columns(file, **options)
    kind, valid = f"column in {file} named", dict.fromkeys(columns)
    used = cache(lambda fixed: formula_columns(fixed, columns))
    for name, model in config.models.items():
        where, groups = (
            f"models.{name}",
            [model.traits, model.weights, model.environment, model.field],
        )
        for part in (*model.random.values(), model.residual, model.control):
            groups += [getattr(part, key, None) for key in _COLUMN_KEYS]
        named = [each for group in groups for each in as_names(group) if isinstance(each, str)]
        yield from _unknown(where, kind, named, valid)
        for trait in as_names(model.traits):
            fixed, place = model.right_side(trait), f"{where}.fixed"
            refused = list(_attempt(place, trust.formula, trait, fixed, columns))
            yield from refused or _unknown(place, kind, used(fixed), valid)
    for name, scheme in config.cross_validation.items():
        for key in ("column", "unit"):
            yield from _unknown(f"cross_validation.{name}", kind, getattr(scheme, key), valid)


def _simulation_problems(config: Config) -> Iterator[str]:
    def check(study: Simulation) -> None:
        check_study(read_scenarios(study.given()["scenarios"]), study.estimators)

    for name, study in config.simulations.items():
        yield from _attempt(f"simulations.{name}", check, study)
