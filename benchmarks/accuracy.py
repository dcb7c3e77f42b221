"""Cross-validated accuracy beside the truth, in simulation: python -m benchmarks.accuracy"""

import warnings

import numpy as np
import pandas as pd

import gpred


def replicate(genotypes: gpred.Genotypes, A: gpred.Kernel, heritability: float, seed: int) -> dict:
    data = gpred.simulate_trait(genotypes, heritability, seed=seed)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = gpred.cross_validate("y ~ 1", data, {"id": gpred.Random("id", A)}, {"folds": 5})
    folds = result.predictions.assign(tbv=data["tbv"]).groupby("fold")
    truth = np.mean([f["gebv"].corr(f["tbv"]) if f["gebv"].any() else 0.0 for _, f in folds])
    found = result.summary().loc["accuracy"]
    return {
        "truth": truth,
        "estimate": found["estimate"],
        "error": abs(found["estimate"] - truth),
        "covered": found["lower"] <= truth <= found["upper"],
        "warned": any("cannot be trusted" in str(each.message) for each in said),
    }


if __name__ == "__main__":
    means = {}
    for lines in (200, 600):
        genotypes = gpred.simulate_genotypes(lines, 1000, seed=1)
        A = gpred.a_mat(genotypes)
        for heritability in (0.05, 0.1, 0.2, 0.5):
            rows = [replicate(genotypes, A, heritability, seed) for seed in range(80)]
            means[lines, heritability] = pd.DataFrame(rows).mean()
    print(pd.DataFrame(means).T.round(2).to_string())
