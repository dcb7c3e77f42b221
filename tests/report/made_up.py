"""The tables of a fit to a series of trials, made up at any size, since fitting one takes long."""

import json

import numpy as np
import pandas as pd

from gpred.report.results import Result, Results


def _records(rng, ids, names, values, plots):
    row, column = np.divmod(np.arange(plots), width := int(plots**0.5 * 1.3))
    tables = []
    for at, name in enumerate(names):
        line = rng.integers(len(ids) - 5, size=plots)
        waves = rng.uniform(1, 6, 2)
        trend = rng.uniform(0, 0.8) * np.sin(waves[0] * row / width + waves[1] * column / width)
        columns = {"entry": ids[line], "environment": name, "field_row": row + 1}
        columns |= {"field_column": column + 1, "fitted": at % 7 + values[line, at] + trend}
        tables.append(pd.DataFrame(columns | {"spatial": trend}))
    table = pd.concat(tables, ignore_index=True)
    errors = rng.standard_t(12, len(table))
    errors[6] = 9
    return table.assign(
        row=table.index + 1,
        trait="yield",
        observed=table["fitted"] + 0.5 * errors,
        residual=0.5 * errors,
        studentised=errors,
        outlier=abs(errors) > 6,
    )


def tables(lines=60, environments=5, plots=48):
    rng = np.random.default_rng(0)
    ids = np.array([f"DS11-{at:05}" for at in range(lines)])
    names = [f"Site{at // 3}:{2011 + at % 3}" for at in range(environments)]
    loadings = np.column_stack([rng.uniform(0.3, 1, len(names)), rng.normal(0, 0.4, len(names))])
    specific, scores = rng.uniform(0, 0.3, len(names)), rng.normal(size=(lines, 2))
    sigma = loadings @ loadings.T + np.diag(specific)
    records = _records(rng, ids, names, scores @ loadings.T, plots)
    first, second = np.triu_indices(len(names))
    sizes = np.sqrt(sigma.diagonal())
    counts = records["entry"].value_counts().reindex(ids, fill_value=0).to_numpy()
    pev, parts = 0.5 / (1 + counts), ("spatial", "rho_row", "rho_col", "nugget")
    terms = ["markers", *(f"{part}[{name}]" for name in names for part in parts)]
    made = {
        "gebv": {"line": ids, "gebv": 0.7 * scores[:, 0], "pev": pev, "reliability": 1 - 1.5 * pev}
        | {"records": counts, "genetic_value": 0.7 * scores[:, 0] + rng.normal(0, 0.3, lines)}
        | {"genetic_value_pev": pev, "genetic_value_reliability": 1 - pev},
        "varcomp": {
            "term": terms,
            "estimate": rng.random(len(terms)),
            "se": 0.1,
            "boundary": False,
        },
        "heritability": {"trait": names, "estimate": rng.random(len(names)), "se": 0.05},
        "loadings": {"term": "gxe", "effect": names, "fa1": loadings[:, 0], "fa2": loadings[:, 1]}
        | {"specific": specific, "explained": 1 - specific / sizes**2},
        "performance": {"term": "gxe", "level": ids, "overall": scores[:, 0], "overall_se": pev}
        | {"stability": abs(scores[:, 1]), "stability_se": pev, "fa1": scores[:, 0]},
        "covariance": {"term": "gxe", "first": np.take(names, first)}
        | {"second": np.take(names, second), "covariance": sigma[first, second]}
        | {"correlation": sigma[first, second] / sizes[first] / sizes[second]}
        | {"correlation_se": 0.1},
        "dimensions": {"term": terms[1::4], "effective": rng.uniform(1, 30, len(names))},
        "records": records,
        "outliers": records[records["outlier"]].assign(dropped=False),
        "trials": {"trait": "yield", "environment": names, "records": plots, "entries": lines - 5}
        | {"mean": rng.normal(5, 1, len(names)), "error": 0.5}
        | {"heritability": np.append(0.02, rng.uniform(0.2, 0.9, len(names) - 1))}
        | {"shared_entries": lines - 5, "linked_environments": len(names) - 1},
    }
    return {name: pd.DataFrame(columns) for name, columns in made.items()}


def results(folder, made, traits=("yield",), lower_is_better=(), **summary):
    """A study of one model, in which every trait has these tables."""
    fits = []
    for at, trait in enumerate(traits):
        (own := folder / f"fits/main/{at}").mkdir(parents=True, exist_ok=True)
        for name, table in made.items():
            table = table.assign(trait=trait) if "environment" in table else table
            table.to_csv(own / f"{name}.tsv", sep="\t", index=False, na_rep="NA")
        usual = {"converged": True, "warnings": [], "genetic_terms": ["markers"], "loglik": -1.0}
        usual |= {"method": "ai", "engine": "blocked", "iterations": 9, "dropped_records": 0}
        usual["records"] = len(made.get("records", ()))
        usual["variance_shares"] = {trait: {"markers": 0.4, "spatial": 0.25, "nugget": 0.35}}
        usual["details"] = {"covariance": "fa2", "aic_by_order": {"fa1": 9, "fa2": 2, "fa3": 4}}
        (own / "summary.json").write_text(json.dumps(usual | summary))
        fits.append(Result("main", own, (trait,)))
    others = ("genotypes", "kernels", "validations", "comparisons", "predictions", "simulations")
    return Results(
        "Made-up trials",
        folder,
        simulated=True,
        fits=fits,
        **{name: [] for name in others},
        failures={},
        config="",
        seed=1,
        lower_is_better=lower_is_better,
        versions={},
        checksums={},
    )
