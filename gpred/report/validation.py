"""The sections on how well the models predict records that were hidden from them."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.answer import Answer
from gpred.report.blocks import Block, interval
from gpred.report.results import Result, Results, metric, question

_MOST_FIGURES = 24
_LR = {"bias_in_sd": "bias in genetic standard deviations", "dispersion": "dispersion"}
_LR |= {"accuracy_ratio": "ratio of accuracies"}


def comparison(results: Results) -> Iterator[Block]:
    if results.validations:
        models = blocks.counted(len({each.name for each in results.validations}), "model")
        schemes = blocks.counted(len({each.scheme for each in results.validations}), "scheme")
        yield blocks.gist(f"{models} in {schemes}")
        yield blocks.paragraph(
            "Each model predicts records that were hidden from it. Predictive ability is the "
            "correlation of the GEBV with those records, once the fixed and non-genetic effects "
            "are taken out. Accuracy is that divided by the root of the heritability, and "
            "estimates the correlation with the true genetic value; compare models by their "
            "ability, since each has its own heritability. A slope below 1 means that the GEBVs "
            "spread too widely."
        )
    for scheme in dict.fromkeys(each.scheme for each in results.validations):
        own = [each for each in results.validations if each.scheme == scheme]
        yield blocks.heading(f"Scheme {scheme}")
        yield blocks.paragraph(question(own[0]))
        rows, images = [], list[figures.Image]()
        for trait in dict.fromkeys(trait for each in own for trait in each.traits):
            tested = {
                each: row
                for each in own
                if trait in each.traits and (row := metric(each, trait, "r"))
            }
            rows += [_scores(each, trait) for each in tested]
            if tested and len(images) < _MOST_FIGURES // 2:
                means = {
                    each.name: (row["estimate"], row["lower"], row["upper"])
                    for each, row in tested.items()
                }
                images.append(
                    figures.folds(
                        {each.name: each.table("metrics", trait)["r"] for each in tested},
                        means,
                        trait,
                    )
                )
        yield blocks.table(
            pd.DataFrame(rows),
            "Means over the folds, with 95% intervals. Top tenth is the share of the "
            "highest tenth that was also predicted to be there.",
        )
        notes = [(each.name, text) for each in own for text in each.summary["warnings"]]
        yield from blocks.cautions([f"{name}: {text}" for name, text in notes if "flatter" in text])
        yield from blocks.figures(
            images, "Each dot is a fold; the diamond and line are the mean and its interval."
        )
        yield from _from_cutoff([each for each in own if each.has("lr")])
        for compared in [
            each for each in results.comparisons if each.folder == own[0].folder.parents[1]
        ]:
            if len(table := compared.table("comparison").query("metric == 'r'")):
                differences = [
                    interval({"estimate": row["difference"], **row}, 3)
                    for row in table.to_dict("records")
                ]
                yield blocks.table(
                    table[["trait", "model", "other"]]
                    .rename(columns={"other": "compared with"})
                    .assign(**{"gain in predictive ability": differences}),
                    "Fold by fold. An interval that holds zero means that these "
                    "data cannot tell the two models apart.",
                )


def _from_cutoff(validations: list[Result]) -> Iterator[Block]:
    rows, images = [], list[figures.Image]()
    for each, trait in ((own, trait) for own in validations for trait in own.traits):
        if not len(table := each.table("lr", trait)):
            continue
        found = table.set_index("statistic").to_dict("index")
        rows.append(
            {"trait": trait, "model": each.name, "candidates": found["bias"]["candidates"]}
            | {label: interval(found[key]) for key, label in _LR.items()}
        )
        if len(images) < _MOST_FIGURES // 2:
            focal, labels = each.table("focal", trait), ("early GEBV", "GEBV from all records")
            title = f"{trait}, {each.name}"
            images.append(figures.scatter(focal["partial"], focal["whole"], title, labels, True))
    if rows:
        yield blocks.table(
            pd.DataFrame(rows),
            "Legarra and Reverter's comparison of the early GEBVs with those from all records, "
            "with 95% intervals. The bias should be 0; above it, the young candidates were "
            "overrated. The dispersion should be 1; below it, their GEBVs spread too widely. The "
            "ratio is their early accuracy over their later one.",
        )
    yield from blocks.figures(images, "Each dot is a candidate. They should follow the red line.")


def lr_cautions(results: Results, answer: Answer) -> Iterator[str]:
    """Where the early GEBVs of the answering model were off by more than chance."""
    for each in results.validations:
        if each.name != answer.fit.name or answer.trait not in each.traits or not each.has("lr"):
            continue
        for row in each.table("lr", answer.trait).to_dict("records"):
            if row["statistic"] in _LR and (
                row["lower"] > row["expected"] or row["upper"] < row["expected"]
            ):
                yield (
                    f"From the cut-off of the scheme {each.scheme}, the {_LR[row['statistic']]} is "
                    f"{interval(row)} where {row['expected']:g} is expected, so young candidates "
                    "do not compare fairly with proven ones."
                )


def _scores(validation: Result, trait: str) -> dict[str, object]:
    names = {"slope": "slope", "top_overlap": "top tenth"}
    ability = metric(validation, trait, "r") or {}
    flags = [
        f"{ability[key]} {words}"
        for key, words in (("boundary", "at a boundary"), ("not_converged", "not converged"))
        if ability[key]
    ]
    return {
        "trait": trait,
        "model": validation.name,
        "predictive ability": interval(ability),
        "accuracy": interval(metric(validation, trait, "accuracy")),
        # Traits have units of their own, so no one number of decimals suits this column.
        "RMSE": blocks.significant((metric(validation, trait, "rmse") or {})["estimate"]),
        **{
            label: (metric(validation, trait, key) or {})["estimate"]
            for key, label in names.items()
        },
        "folds": ", ".join([str(ability["folds"]), *flags]),
    }


def observed(answers: list[Answer]) -> Iterator[Block]:
    images = []
    for each in answers[:_MOST_FIGURES]:
        if each.validation is not None:
            table = each.validation.table("predictions", each.trait)
            table = table[table["repeat"] == table["repeat"].min()]
            labels = ("predicted while hidden (GEBV)", "observed, adjusted")
            images.append(
                figures.scatter(
                    table["gebv"],
                    table["adjusted"],
                    f"{each.trait}, {each.fit.name}",
                    labels,
                    diagonal=True,
                )
            )
    if images:
        yield blocks.gist("Records against what was predicted while they were hidden")
    yield from blocks.figures(
        images,
        "Each dot is a hidden record, less its fixed and non-genetic effects. Good predictions "
        "follow the red line; the scatter about it is mostly the noise of single records.",
    )
