"""How far an answer can be trusted, as a few figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite

import pandas as pd

from gpred.report.answer import Answer
from gpred.report.blocks import number
from gpred.report.rankings import Ranking
from gpred.report.results import Result, Results, metric, whom

_MOST_SCHEMES = 3


@dataclass(frozen=True)
class Gauge:
    name: str
    text: str
    line: str  # Beneath, in small type.
    share: float | None = None  # For a figure that runs from 0 to 1.


def _gauge(name: str, value: float | None, line: str) -> Gauge:
    known = value is not None and isfinite(value)
    return Gauge(name, number(value), line, min(max(value or 0, 0), 1) if known else None)


def reliabilities(ranking: Ranking) -> Iterator[Gauge]:
    """Those with records and those without differ so much that one mean would describe neither."""
    values = ranking.beside("reliability").dropna()
    if not len(values):
        return
    recorded = ranking.table["records"][values.index] > 0
    for words, own in (("with", values[recorded]), ("without", values[~recorded])):
        if len(own):
            kind = "values in single environments" if ranking.environment else ranking.kind
            yield _gauge(f"Reliability {words} records", own.mean(), f"mean of {len(own):,} {kind}")


def accuracies(results: Results, answer: Answer) -> list[Gauge]:
    """An accuracy answers one question, and a harder one may have a much lower answer."""
    own = [v for v in results.validations if v.name == answer.fit.name and answer.trait in v.traits]
    gauges = []
    for each in sorted(own, key=lambda each: each is not answer.validation):
        if row := metric(each, answer.trait, "accuracy"):
            line = f"95% interval {number(row['lower'])} to {number(row['upper'])}; "
            line = line * (row["lower"] is not None) + f"scheme {each.scheme}"
            gauges.append(_gauge(f"Accuracy for {whom(each)}", row["estimate"], line))
    return gauges[:_MOST_SCHEMES]


def _heritability(fit: Result, trait: str) -> Iterator[Gauge]:
    if not fit.has("heritability"):
        return
    table = fit.table("heritability").dropna(subset="estimate")
    if len(fit.traits) > 1:
        table = table[(table["trait"] == trait) | table["trait"].str.startswith(f"{trait}:")]
    bases = {"record": "one record", "entry": "an entry (Cullis)", "mean": "one trial's mean"}
    title = f"Heritability of {bases[fit.summary.get('heritability_basis', 'record')]}"
    title = "Heritability of the liability" if fit.summary.get("family") == "threshold" else title
    values = table["estimate"]
    if len(values) > 1:
        line = f"median of the environments, which run from {number(values.min())} to "
        yield _gauge(title, values.median(), line + number(values.max()))
    elif len(values):
        error = table["se"].iloc[0]
        line = f"standard error {number(error)}" * isfinite(error)
        yield _gauge(title, values.iloc[0], line)


def _rivals(results: Results, trait: str, best: Result) -> str:
    """Whether the best model's lead is more than chance."""
    comparison = next(
        (each for each in results.comparisons if each.folder == best.folder.parents[1]), None
    )
    table = comparison.table("comparison", trait) if comparison else pd.DataFrame()
    if not len(table):
        return "the only model tested"
    own = table[
        (table["metric"] == "r") & ((table["model"] == best.name) | (table["other"] == best.name))
    ]
    close = own[~((own["lower"] > 0) | (own["upper"] < 0))]
    names = [
        a if b == best.name else b for a, b in zip(close["model"], close["other"], strict=True)
    ]
    return f"not clearly better than {', '.join(names)}" if names else "clearly ahead of the others"


def gauges(results: Results, answer: Answer) -> list[Gauge]:
    fit, trait = answer.fit, answer.trait
    values = [each for each in answer.rankings if each.value == "gebv"]
    found = [gauge for each in values for gauge in reliabilities(each)]
    if values:
        found += accuracies(results, answer) or [Gauge("Accuracy", "–", "not cross-validated")]
        found += _heritability(fit, trait)
    if answer.validation is not None:
        return [*found, Gauge("Best model", fit.name, _rivals(results, trait, answer.validation))]
    others = sum(trait in each.traits for each in results.fits) > 1
    return [*found, Gauge("Model", fit.name, "not compared with the others" * others)]
