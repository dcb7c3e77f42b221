"""What the report opens with: for each trait, the best model and how far to trust it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from gpred.report import blocks
from gpred.report.blocks import Block, number
from gpred.report.results import Result, Results, is_true, metric, question

_NAMES = {"gebv": "GEBV", "sca": "SCA"}


@dataclass(frozen=True)
class Answer:
    trait: str
    fit: Result
    validation: Result | None
    lowest_first: bool
    figures: list[tuple[str, str, str]]  # A name, a value, and a line beneath.
    blocks: list[Block]


def rankings_apart(values: pd.Series) -> pd.Series:
    """Which ranking each row is in, from 0. An environment's starts where the values rise again."""
    return (values.diff() > 0).cumsum()


def ranking(table: pd.DataFrame, most: int, lowest_first: bool) -> pd.DataFrame:
    """The head of a ranked table, within each environment if it is ranked that way."""
    value = "index" if "gebv" not in table else "gebv"
    group = rankings_apart(table[value])
    if lowest_first:
        group = group[::-1].sort_values(kind="stable")
        table = table.loc[group.index]
    rank = group.groupby(group).cumcount() + 1
    shown = table.drop(columns=["pev", "pev_mc_error", "tested", "converged"], errors="ignore")
    shown = shown.rename(columns=lambda name: _NAMES.get(name, name.replace("gca_", "GCA ", 1)))
    shown.insert(0, "#", rank, allow_duplicates=True)
    return shown[rank <= max(most // (group.iloc[-1] + 1), 1)] if len(table) else shown


def _best(results: Results, trait: str) -> tuple[Result, Result | None]:
    """The converged fit that predicts best in the first scheme that tested the trait."""
    fits = {fit.name: fit for fit in results.fits if trait in fit.traits}
    tested = [
        v
        for v in results.validations
        if v.name in fits and trait in v.traits and _ability(v, trait) is not None
    ]
    if not tested:
        return max(fits.values(), key=lambda fit: fit.summary["converged"]), None
    rivals = [each for each in tested if each.scheme == tested[0].scheme]
    best = max(
        rivals, key=lambda each: (fits[each.name].summary["converged"], _ability(each, trait))
    )
    return fits[best.name], best


def _ability(validation: Result, trait: str) -> Any:
    return (metric(validation, trait, "r") or {}).get("estimate")


def _heritability(fit: Result, trait: str) -> tuple[str, str]:
    table = fit.table("heritability")
    own = (
        table[(table["trait"] == trait) | table["trait"].str.startswith(f"{trait}:")]
        if len(fit.traits) > 1
        else table
    )
    if len(own) > 1:
        return (
            f"{number(own['estimate'].min())} to {number(own['estimate'].max())}",
            "of one record, by environment",
        )
    return number(
        own["estimate"].iloc[0]
    ), f"of one record; standard error {number(own['se'].iloc[0])}"


def singular_terms(fit: Result) -> list[str]:
    """The terms with a covariance at its boundary, though neither of its variances is zero."""
    table = fit.table("varcomp")
    flagged = table["term"][is_true(table["boundary"]) & (table["estimate"] != 0)]
    return list(dict.fromkeys(name.partition("[")[0] for name in flagged))


def _cautions(results: Results, trait: str, fit: Result, validation: Result | None) -> list[str]:
    notes = list(fit.summary["warnings"])
    variances, genetic = fit.table("varcomp"), fit.summary["genetic_terms"]
    for name in variances["term"][is_true(variances["boundary"]) & (variances["estimate"] == 0)]:
        if name.removesuffix(f"[{trait}]") in genetic:
            notes.append(
                f"The variance of {name} is estimated at zero, so it adds nothing to the ranking."
            )
        elif name.removesuffix(f"[{trait}]") == "residual":
            notes.append(
                "The residual variance is estimated at zero, so the reliabilities are too high to "
                "trust."
            )
    for name in singular_terms(fit):
        if name in genetic:
            notes.append(
                f"The genetic covariances of {name} are at their limit: these records cannot tell "
                "one trait or environment from a combination of the others, so the correlations "
                "have no standard errors and the reliabilities may be too high."
            )
    if validation is None:
        return [
            *notes,
            "This trait was not cross-validated, so nothing here says how well it is predicted.",
        ]
    row = metric(validation, trait, "r") or {}
    limits = [each["lower"] for each in (row, metric(validation, trait, "accuracy")) if each]
    if any(lower is not None and lower <= 0 for lower in limits):
        notes.append(
            "The accuracy cannot be told from zero: selecting on this ranking may gain nothing."
        )
    if row["not_converged"]:
        notes.append(f"{row['not_converged']} of the {row['folds']} folds did not converge.")
    if not validation.summary["scheme"].get("refit", True):
        notes.append(
            "The folds used variances from all records, so the accuracy is somewhat optimistic."
        )
    notes += [
        note for note in validation.summary["warnings"] if "folds did not converge" not in note
    ]
    return notes + [
        f"Pairs of individuals in {each.name} with nearly the same genotypes: "
        f"{each.summary['duplicates']:,}. If a pair is one individual under two names, the "
        "accuracy is overstated."
        for each in results.genotypes
        if each.summary["duplicates"]
    ]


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


def _limits(row: Any) -> str:
    return f"95% interval {number(row['lower'])} to {number(row['upper'])}; " * (
        row["lower"] is not None
    )


def _schemes(results: Results, trait: str, fit: Result) -> list[str]:
    """An accuracy answers one question, and a harder one may have a much lower answer."""
    return [
        f"Scheme {each.scheme}, accuracy {number(row['estimate'])}. {question(each)}"
        for each in results.validations
        if each.name == fit.name and trait in each.traits
        if (row := metric(each, trait, "accuracy"))
    ]


def answer(results: Results, trait: str) -> Answer:
    fit, validation = _best(results, trait)
    if validation is None:
        figures = [
            ("Model", fit.name, "the first in the config"),
            ("Accuracy", "–", "not cross-validated"),
        ]
    else:
        row, ability = metric(validation, trait, "accuracy"), metric(validation, trait, "r")
        assert row is not None
        figures = [
            ("Best model", fit.name, _rivals(results, trait, validation)),
            ("Accuracy", number(row["estimate"]), f"{_limits(row)}scheme {validation.scheme}"),
            (
                "Predictive ability",
                number((ability or {})["estimate"]),
                _limits(ability).rstrip("; "),
            ),
        ]
    figures.append(("Heritability", *_heritability(fit, trait)))
    table, kind = fit.table("gebv", trait), "crosses" if fit.has("crosses") else "candidates"
    lowest = trait in results.lower_is_better
    caption = f"The {'lowest' if lowest else 'highest'} of {len(table):,} {kind}."
    if rankings_apart(table["gebv"]).any():
        caption = f"The {'lowest' if lowest else 'highest'} {kind} within each environment."
    shown = [
        *blocks.notes(_schemes(results, trait, fit)),
        *blocks.cautions(_cautions(results, trait, fit, validation)),
        blocks.table(ranking(table, 8, lowest), caption),
    ]
    return Answer(trait, fit, validation, lowest, figures, shown)
