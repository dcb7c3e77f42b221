"""The section on where the differences among records come from, and on how the fits ended."""

import re
from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.blocks import Block, counted, number
from gpred.report.results import Result, Results, is_true

_MOST_FIGURES = 12
_MOST_ROWS = 20_000  # Of all the traits together.


def _status(fit: Result) -> str:
    summary = fit.summary
    if summary["method"] == "fixed":
        return "variances given"
    steps = f" in {summary['iterations']} iterations" * bool(summary["iterations"])
    return f"converged{steps}" if summary["converged"] else "DID NOT CONVERGE"


def _shares(fit: Result, trait: str) -> pd.Series:
    """A term that each trial has for itself counts as one."""
    shares = pd.Series(fit.summary["variance_shares"][trait], dtype=float)
    return shares.groupby(lambda name: name.partition("[")[0], sort=False).sum()


def _estimates(fit: Result, trait: str) -> pd.DataFrame:
    table = fit.table("varcomp").assign(model=fit.name)
    if len(fit.traits) > 1:
        own = "|".join(rf"[\[:]{re.escape(trait)}{end}" for end in (r"\]", ":"))
        table = table[table["term"].str.contains(own)]
    note = is_true(table["boundary"]).map({True: "at its boundary", False: ""})
    return table.assign(note=note)[["model", "term", "estimate", "se", "note"]]


def _of_trait(results: Results, trait: str, drawn: bool) -> Iterator[Block]:
    fits = [fit for fit in results.fits if trait in fit.traits]
    shares = pd.DataFrame({fit.name: _shares(fit, trait) for fit in fits}).T
    shares = shares[sorted(shares, key=lambda term: term in figures.NOISE)]
    yield from blocks.figures(
        [figures.shares(shares, trait)] if drawn else [],
        "Where the differences among records come from. Grey is noise that no term explains.",
    )
    table = pd.concat(_estimates(fit, trait) for fit in fits)
    shown = table[: _MOST_ROWS // len(results.traits)]
    yield blocks.table(
        shown.rename(columns={"se": "standard error"}),
        "The variances, and any loadings and correlations. For inbred individuals, a genetic "
        "variance counts about twice in a record."
        + " Those of a threshold model are of the liability, whose residual variance is set to 1."
        * any(fit.summary.get("family") == "threshold" for fit in fits)
        + " A variance at its boundary is zero: these records show no such variation."
        * bool(table["note"].any())
        + " The rest are in varcomp.tsv beside each fit." * (len(shown) < len(table)),
    )


def variances(results: Results) -> Iterator[Block]:
    if not (fits := results.fits):
        return
    astray = sum(not fit.summary["converged"] for fit in fits)
    verdict = f"{counted(astray, 'fit')} did not converge" if astray else "Every fit converged"
    yield blocks.gist(verdict)
    yield from blocks.parts(
        (trait, _of_trait(results, trait, at < _MOST_FIGURES))
        for at, trait in enumerate(results.traits)
    )
    yield blocks.heading("Convergence")
    rows = [
        {
            "model": fit.name,
            "trait": ", ".join(fit.traits),
            "method": fit.summary["method"],
            "engine": fit.summary["engine"],
            "status": _status(fit),
            "log-likelihood": number(fit.summary["loglik"]),
        }
        for fit in fits
    ]
    caution = " Do not select on such a fit." * bool(astray)
    yield blocks.table(pd.DataFrame(rows), f"{verdict}.{caution}")
    yield from blocks.cautions(
        [f"{f.name}, {', '.join(f.traits)}: {w}" for f in fits for w in f.summary["warnings"]]
    )
