"""Whether the model that gpred init writes means what it says: python -m benchmarks.calibration

Each simulated series is written to files, and init works out its design and model from those alone.
The true model, which knows the structure and every variance, is the best that could be done.
"""

import inspect
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import gpred
from gpred import Random, Residual
from gpred.simulation.series import BLOCKS, CORRELATIONS
from gpred.study import loading
from gpred.study.template import Draft
from gpred.trials.roles import Design

SCENARIOS = {
    "typical": {},
    "no G×E, no trend": {"gxe": 0, "trend": 0},
    "strong G×E": {"gxe": 2, "sites": 4, "replicates": 1},
    "sites and years": {"sites": 2, "years": 2, "replicates": 1, "gxe": 1},
    "unreplicated, with checks": {"replicates": 1, "checks": 4},
    "each trial has half the lines": {"grown": 0.5, "sites": 6, "replicates": 1, "checks": 2},
    "one trial, three replicates": {"sites": 1, "replicates": 3, "gxe": 0},
    "strong field trend": {"trend": 2, "sites": 2},
    "low heritability": {"heritability": 0.1},
    "high heritability": {"heritability": 0.7, "sites": 2},
}
_DEFAULTS = {
    key: each.default for key, each in inspect.signature(gpred.simulate_series).parameters.items()
}


def init_fit(series: gpred.SimulatedSeries, kernel: gpred.Kernel) -> tuple[gpred.Fit, list[str]]:
    """The fit of the model that init writes, and the terms of its whole genetic value."""
    with tempfile.TemporaryDirectory() as folder:
        records, markers = (str(Path(folder, name)) for name in ("plots.csv", "markers.csv"))
        gpred.write_table(series.records, records)
        gpred.write_genotypes(series.genotypes, markers)
        draft = Draft({"phenotypes": records, "genotypes": [markers]}, {}, Design())
    model = yaml.safe_load(draft.text())["models"]["main"]
    model["fixed"] = {"yield": model["fixed"]}
    fit = gpred.fit(**loading.model_arguments(model, series.records, lambda _: kernel))
    return fit, model["genetic_value"]


def true_fit(series: gpred.SimulatedSeries, kernel: gpred.Kernel, settings: dict) -> gpred.Fit:
    trial, gxe, scale = ["site", "year"], settings["gxe"], kernel.diagonal().mean()
    typical = 1 / settings["heritability"] - 1
    lasting = gxe / 6 if min(settings["sites"], settings["years"]) > 1 else 0

    def related(*where: str) -> Random:
        kernels = [kernel, *[None] * len(where)]
        return Random(["line", *where], kernels, genetic=not where, unknown="keep")

    terms = {
        "markers": (related(), 1 / scale),
        "rest": (Random("line"), settings["non_additive"]),
        "gxsite": (related("site"), lasting / scale),
        "gxyear": (related("year"), lasting / scale),
        "gxe": (related(*trial), (2 * gxe / 3 - 2 * lasting) / scale),
        "gxe_rest": (Random(["line", *trial]), gxe / 3),
        "rep": (Random([*trial, "rep"]), BLOCKS * typical),
        "block": (Random([*trial, "rep", "block"]), BLOCKS * typical),
    }
    random = {name: term for name, (term, variance) in terms.items() if variance}
    fix = {name: terms[name][1] for name in random}
    for name, error in series.errors.items():
        own = {"spatial": max(settings["trend"], 1e-6) * typical, "nugget": error}
        own |= dict(zip(("rho_row", "rho_col"), CORRELATIONS, strict=True))
        fix |= {f"{key}[{name}]": value for key, value in own.items()}
    residual = Residual(by=trial, ar1=["row", "col"], nugget=True)
    return gpred.fit("yield ~ C(site):C(year)", series.records, random, residual=residual, fix=fix)


def judged(fit: gpred.Fit, terms: list[str] | None, truth: pd.Series) -> dict[str, float]:
    table = fit.gebv(list(truth.index), terms=terms).set_index("line").loc[truth.index]
    accuracy = table["gebv"].corr(truth) if table["gebv"].any() else 0.0
    return {
        "claimed": table["reliability"].fillna(0).mean(),
        "realised": accuracy**2,
        "covered": np.mean((table["gebv"] - truth).abs() <= 1.96 * np.sqrt(table["pev"])),
        "accuracy": accuracy,
    }


def replicate(seed: int, **options: float) -> dict[tuple[str, str], float]:
    series = gpred.simulate_series(**options, seed=seed)
    kernel, truth = gpred.a_mat(series.genotypes), series.truth.loc[series.genotypes.ids]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpred.GpredWarning)  # Convergence is counted below.
        fit, whole = init_fit(series, kernel)
        best = true_fit(series, kernel, _DEFAULTS | options)
        found = {
            "breeding value": judged(fit, None, truth["breeding_value"]),
            "genetic value": judged(fit, whole, truth["genetic_value"]),
            "true model": judged(best, None, truth["breeding_value"]),
            "fit": {"converged": float(fit.converged)},
        }
    return {(kind, key): value for kind, own in found.items() for key, value in own.items()}


if __name__ == "__main__":
    count, means = int(sys.argv[1]) if sys.argv[1:] else 30, {}
    for at, (name, options) in enumerate(SCENARIOS.items()):
        rows = pd.DataFrame([replicate(1000 * at + seed, **options) for seed in range(count)])
        means[name] = rows.mean()
        print(name, file=sys.stderr)
    table = pd.DataFrame(means).T
    table.loc["all"] = table.mean()
    table.columns = pd.MultiIndex.from_tuples(table.columns)
    print(table.round(3).to_string())
