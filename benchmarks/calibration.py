"""Whether the model that gpred init writes means what it says: python -m benchmarks.calibration

Each simulated series is written to files, and init works out its design and model from those alone.
The true model, which knows the structure and every variance, is the best that could be done.
A number after the command sets the series of each scenario, by default 30.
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
    "400 lines, unreplicated": {"lines": 400, "replicates": 1},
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
    arguments = loading.model_arguments(model, series.records, lambda _: kernel)
    fit = gpred.fit(**arguments | loading.method_arguments(model, series.records, 1))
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


def replicate(seed: int, **options: float) -> pd.Series:
    series = gpred.simulate_series(**options, seed=seed)
    kernel, truth = gpred.a_mat(series.genotypes), series.truth.loc[series.genotypes.ids]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpred.GpredWarning)  # Convergence is counted below.
        fit, whole = init_fit(series, kernel)
        best = true_fit(series, kernel, _DEFAULTS | options)
        values = {
            "breeding value": truth["breeding_value"],
            "genetic value": truth["genetic_value"],
        }
        found = {
            "breeding value": judged(fit, None, values["breeding value"]),
            "genetic value": judged(fit, whole, values["genetic value"]),
            "true model": {
                name: judged(best, terms, values[name])["accuracy"]
                for name, terms in zip(values, (None, ["markers", "rest"]), strict=True)
            },
            "fit": {"converged": fit.converged, "no additive": fit.varcomp["boundary"]["line"]},
        }
    return pd.concat({kind: pd.Series(own, dtype=float) for kind, own in found.items()})


def misses(means: pd.Series) -> list[str]:
    """The targets that a scenario's means do not meet."""
    found = []
    for value in ("breeding value", "genetic value"):
        own, best = means[value], means["true model"][value]
        met = {
            "reliability": abs(own["claimed"] - own["realised"]) <= 0.05,
            "coverage": 0.93 <= own["covered"] <= 0.97,
            "accuracy": best - own["accuracy"] <= 0.02,
        }
        found += [f"{value}'s {target}" for target, holds in met.items() if not holds]
    return found


def main(count: int = 30) -> None:
    series = {}
    for at, (name, options) in enumerate(SCENARIOS.items()):
        series[name] = pd.DataFrame([replicate(1000 * at + n, **options) for n in range(count)])
        print(name, file=sys.stderr)
    series["all"] = pd.concat(series.values())
    means = pd.DataFrame({name: rows.mean() for name, rows in series.items()}).T
    print(means.round(3).to_string(), "\nMonte Carlo errors", sep="\n")
    print(pd.DataFrame({name: rows.sem() for name, rows in series.items()}).T.round(3).to_string())
    for name, own in means.iterrows():
        print(f"{name}: misses {', '.join(misses(own)) or 'nothing'}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
