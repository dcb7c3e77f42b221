"""A small series of field trials, and the plain covariance of its plots."""

import numpy as np
import pandas as pd

from tests import plain


def series(seed=0, lines=40, environments=5, shape=(8, 6), rank=None):
    """Each trial has some of the lines on a grid with gaps. The last three lines are in none."""
    rng = np.random.default_rng(seed)
    K = plain.kernel(rng, lines, rank)
    loadings = np.column_stack(
        [rng.uniform(0.8, 1.4, environments), np.linspace(-0.8, 0.8, environments)]
    )
    values = plain.effects(rng, K, 2) @ loadings.T + 0.4 * plain.effects(rng, K, environments)
    row, col = np.indices(shape).reshape(2, -1)
    field = np.linalg.cholesky(
        0.6 ** np.abs(row[:, None] - row) * 0.4 ** np.abs(col[:, None] - col)
    )
    tables = []
    for env in range(environments):
        line = rng.choice(lines - 3, len(row))
        y = (
            env
            + values[line, env]
            + 0.7 * field @ rng.normal(size=len(row))
            + 0.4 * rng.normal(size=len(row))
        )
        table = {"env": f"E{env + 1}", "id": K.ids[line], "row": row + 1, "col": col + 1, "y": y}
        table = pd.DataFrame(table).assign(
            block=lambda t: t["env"] + "b" + (t["row"] // 3).astype(str)
        )
        tables.append(table[(rng.random(len(row)) < 0.92) & ((row != 3) | (env != 0))])
    data = pd.concat(tables).sample(frac=1, random_state=seed).reset_index(drop=True)
    return data.assign(
        x=rng.normal(size=len(data)),
        w=rng.uniform(0.5, 2, len(data)),
        z=data["y"] + rng.normal(size=len(data)),
    ), K


def same(data, column):
    return np.equal.outer(*[data[column].to_numpy()] * 2)


def genetic(data, K, sigma):
    """From a labelled covariance among the environments."""
    related = K.to_frame().loc[data["id"], data["id"]].to_numpy()
    return related * sigma.loc[data["env"], data["env"]].to_numpy()


def spatial(data, estimates, directions=("row", "col")):
    """From the estimates of a residual by environment."""

    def of(name):
        return np.array([estimates.get(f"{name}[{env}]", 0.0) for env in data["env"]])[:, None]

    R = same(data, "env") * of("spatial")
    for name in directions:
        R = R * of(f"rho_{name}") ** np.abs(data[name].to_numpy()[:, None] - data[name].to_numpy())
    return R + np.diag(of("nugget")[:, 0])
