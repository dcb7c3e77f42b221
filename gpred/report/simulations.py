"""The section on simulation studies: estimators against the truth, and against lmer."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.blocks import Block
from gpred.report.results import Results, is_true

_MOST_SCENARIOS = 12  # With figures; all have their table.
_COLUMNS = {"bias_se": "± error", "mse": "MSE", "lmer_difference": "less lmer"}


def simulations(results: Results) -> Iterator[Block]:
    if results.simulations:
        yield blocks.gist("How near each estimator comes to known variances")
        yield blocks.paragraph(
            "These data were simulated with known variances, to show how near each way of "
            "estimating them comes. The partitions are Henderson's method 3. lmer, where it "
            "appears, is R's lme4; all others are gpred's own."
        )
    drawn = 0
    for study in results.simulations:
        estimates, summary = study.table("estimates"), study.table("summary")
        estimates = estimates[~is_true(estimates["failed"])]
        for scenario, rows in summary.groupby("scenario", sort=False):
            own = estimates[estimates["scenario"] == scenario]
            yield blocks.heading(
                f"{study.name}: {scenario} ({rows['replicates'].max():,.0f} replicates)"
            )
            if (drawn := drawn + 1) <= _MOST_SCENARIOS:
                yield from _figures(own)
            rows = rows.assign(
                **{key: pd.to_numeric(rows[key], "coerce") for key in ("boundary", "failed")},
                ms=1000 * rows["seconds"],
            )
            columns = [
                "term",
                "truth",
                "estimator",
                "bias",
                "bias_se",
                "mse",
                "negative",
                "boundary",
                "failed",
                "coverage",
                "accuracy",
                "ms",
                "lmer_difference",
            ]
            columns = [
                c for c in columns if c not in ("negative", "boundary", "failed") or rows[c].any()
            ]
            order = pd.factorize(rows["term"])[0].argsort(kind="stable")
            yield blocks.table(
                rows[columns].iloc[order].dropna(axis=1, how="all").rename(columns=_COLUMNS),
                "A bias within twice its error may be chance, and a lower mean squared error (MSE) "
                "is better. Negative, boundary and failed, where shown, are shares of the fits; "
                "coverage is of 95% intervals; accuracy is against the true effects.",
            )


def _figures(estimates: pd.DataFrame) -> Iterator[Block]:
    boxes = [
        figures.distributions(
            dict(list(rows.groupby("estimator", sort=False)["estimate"])),
            rows["truth"].iloc[0],
            str(term),
        )
        for term, rows in estimates.groupby("term", sort=False)
    ]
    yield from blocks.figures(
        boxes,
        "The red line is the truth. A box holds the middle half of the "
        "estimates, and the diamond is their mean.",
    )
    wide = estimates.pivot_table("estimate", ["replicate", "term"], "estimator")
    pairs = [
        (ours, "lmer_ml" if ours == "ml" or ours.endswith("_ml") else "lmer")
        for ours in wide
        if not ours.startswith("lmer")
    ]
    pairs = sorted(
        (pair for pair in pairs if pair[1] in wide),
        key=lambda pair: pair[0].startswith("partition"),
    )
    images = [
        figures.scatter(
            wide[theirs], wide[ours], f"{ours} against {theirs}", (theirs, ours), diagonal=True
        )
        for ours, theirs in pairs[:3]
    ]
    yield from blocks.figures(
        images,
        "Each dot is one variance of one replicate. Dots on the red line are where gpred and lmer "
        "agree.",
    )
