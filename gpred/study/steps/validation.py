"""Cross-validation, whole or merged from batches, and the comparison of models."""

import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import pandas as pd

import gpred
from gpred.errors import warn
from gpred.study.graph import Spec
from gpred.study.steps.running import WARNINGS, write_summary, write_tables
from gpred.validation.results import METRICS, CrossValidation, same_folds

_TABLES = ("predictions", "metrics")


def _run(spec: Spec) -> CrossValidation:
    from gpred.engines.spectral.cache import shared_spectra
    from gpred.study.loading import fit_arguments, scheme_of
    from gpred.study.steps.first_stage import second_stage
    from gpred.study.trial_checks import without
    from gpred.validation.cross_validate import validate

    scheme, seed, batch = scheme_of(spec), spec["seed"], tuple(spec.get("batch", (0, 1)))
    given = fit_arguments(spec)
    if "means" in spec:
        given = second_stage(spec, given)[0]
    elif spec["model"].get("outliers") == "drop":
        found = gpred.read_table(Path(spec["fit"]).with_name("outliers.tsv"), text=["trait"])
        given["data"] = without(given["data"], found[found["dropped"].astype(str) == "True"])
    with shared_spectra(Path(spec["work"], "spectra")):
        whole = gpred.load_fit(spec["fit"]) if "fit" in spec else None
        return validate(**given, whole=whole, scheme=scheme, seed=seed, batch=batch)


def read_result(stem: str) -> CrossValidation:
    """``stem`` is what comes before predictions.tsv and metrics.tsv. Labels stay text."""
    predictions, metrics = (gpred.read_table(f"{stem}{name}.tsv", text=True) for name in _TABLES)
    figures = ["repeat", "observed", "predicted", "gebv", "adjusted", "n", "n_train"]
    figures += ["heritability", "unseen_fixed", *METRICS]
    for table in (predictions, metrics):
        for name in table.columns.intersection(figures):
            table[name] = pd.to_numeric(table[name], errors="coerce")
    for flag in ("converged", "boundary"):
        metrics[flag] = metrics[flag].str.lower() == "true"
    return CrossValidation(predictions, metrics)


def fold_batch(spec: Spec) -> None:
    result, target, part = _run(spec), Path(spec["target"]), spec["batch"][0]
    write_tables(target.parent, {f"{part}.{name}": getattr(result, name) for name in _TABLES})
    write_summary(target, {"folds": len(result.metrics)})


def cross_validate(spec: Spec) -> None:
    if "batches" in spec:
        summaries = {file: json.loads(Path(file).read_text()) for file in spec["batches"]}
        WARNINGS[:] = dict.fromkeys(w for each in summaries.values() for w in each["warnings"])
        stems = [f.removesuffix("summary.json") for f, each in summaries.items() if each["folds"]]
        parts = list(map(read_result, stems))
        result = CrossValidation(*(pd.concat(getattr(p, name) for p in parts) for name in _TABLES))
    else:
        result = _run(spec)
    lr = None if result.lr is None else result.lr.reset_index()
    write_tables(Path(spec["target"]).parent, vars(result) | {"lr": lr})
    metrics = result.summary().reset_index().to_dict("records")
    write_summary(spec["target"], {"scheme": spec["scheme"], "metrics": metrics})


def _of_trait(result: CrossValidation, trait: str) -> CrossValidation:
    if "trait" not in result.metrics:
        return result
    tables = {
        name: table[table["trait"] == trait].drop(columns="trait")
        for name, table in vars(result).items()
        if table is not None
    }
    return replace(result, **tables)


def compare_models(spec: Spec) -> None:
    by_trait: dict[str, dict[str, CrossValidation]] = {}
    for model, traits, folder in spec["results"]:
        result = read_result(f"{folder}/")
        for trait in traits:
            if len((own := _of_trait(result, trait)).metrics):
                by_trait.setdefault(trait, {})[model] = own
    tables = []
    for trait, results in by_trait.items():
        for pair in map(dict, combinations(results.items(), 2)):
            if same_folds(*pair.values()):
                tables += [
                    gpred.compare_models(pair, m).assign(trait=trait, metric=m)
                    for m in ("r", "rmse")
                ]
            else:
                warn(
                    f"{' and '.join(pair)} are not compared for {trait!r}: other "
                    "traits' records give them different folds."
                )
    columns = ["trait", "metric", *gpred.compare_models({}).columns]
    table = pd.concat(tables)[columns] if tables else pd.DataFrame(columns=columns)
    write_tables(Path(spec["target"]).parent, {"comparison": table})
