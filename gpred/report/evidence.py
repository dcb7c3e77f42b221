"""The sections behind the answer: the data, the variances, and how well the models predict."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.answer import Answer, singular_terms
from gpred.report.blocks import Block, interval, number
from gpred.report.results import Result, Results, is_true, metric, question

_MOST_FIGURES = 24


def data(results: Results) -> Iterator[Block]:
    if results.fits:
        rows = [
            (f.name, ", ".join(f.traits), f.summary["records"], f.summary["dropped_records"])
            for f in results.fits
        ]
        yield blocks.heading("Records")
        yield blocks.table(
            pd.DataFrame(rows, columns=["model", "trait", "records used", "records dropped"]),
            "A record is dropped if it has no genotype, or lacks a value that the model needs. "
            "Each is listed, with its reason, in dropped.tsv beside the fit.",
        )
    for each in results.genotypes:
        yield blocks.heading(f"Genotypes of {each.name}")
        yield blocks.paragraph(each.summary["description"])
        yield from blocks.cautions(each.summary["warnings"])
        counts = pd.DataFrame(each.summary["counts"]).rename(
            columns={"kind": "", "step": "outcome"}
        )
        yield blocks.table(counts, f"Every removal is listed in {results.place(each, 'removed')}.")
        if each.summary["duplicates"]:
            caption = (
                "Individuals with nearly the same genotypes; all pairs are "
                f"in {results.place(each, 'duplicates')}."
            )
            yield blocks.table(each.table("duplicates").head(10), caption)
    for each in results.kernels:
        summary = each.summary
        words = f"Kernel {each.name}: {summary['type']}, for {summary['levels']:,} individuals"
        words += f", from {summary['markers']:,} markers" if "markers" in summary else ""
        words += "".join(
            f"; {count:,} dropped as {why}"
            for why, count in summary.get("dropped", {}).items()
            if count
        )
        yield blocks.paragraph(
            words
            + (f"; blended with a weight of {summary['blend']}." if "blend" in summary else ".")
        )
        yield from blocks.cautions(summary["warnings"])
        if "pedigree" in summary:
            counts = [
                (k.replace("_", " "), f"{v:,}" if isinstance(v, int) else f"{v:.4g}")
                for k, v in summary["pedigree"].items()
            ]
            caption = (
                "Depth is counted in generations. Unknown parents hide "
                "relationships and inbreeding."
            )
            yield blocks.table(pd.DataFrame(counts, columns=["pedigree", "value"]), caption)


def structure(results: Results) -> Iterator[Block]:
    images = []
    for each in results.kernels[:_MOST_FIGURES]:
        if len(explained := each.summary.get("explained", {})) > 1:
            scores = each.table("components")
            labels = (
                f"first component ({explained['PC1']:.0%})",
                f"second component ({explained['PC2']:.0%})",
            )
            images.append(figures.scatter(scores["PC1"], scores["PC2"], each.name, labels))
    yield from blocks.figures(
        images,
        "Each dot is an individual, and relatives lie close together. With separate clusters, part "
        "of the accuracy comes from telling families apart, and selection within a family will "
        "gain less.",
    )


def _status(fit: Result) -> str:
    summary = fit.summary
    if summary["method"] == "fixed":
        return "variances given"
    steps = f" in {summary['iterations']} iterations" * bool(summary["iterations"])
    return f"converged{steps}" if summary["converged"] else "DID NOT CONVERGE"


def variances(results: Results) -> Iterator[Block]:
    for count, trait in enumerate(results.traits):
        fits, rows = [fit for fit in results.fits if trait in fit.traits], []
        for fit in fits:
            table = fit.table("varcomp").assign(model=fit.name)
            if len(fit.traits) > 1:
                table = table[
                    table["term"].str.contains(f"[{trait}]", regex=False)
                    | table["term"].str.contains(f"[{trait}:", regex=False)
                ]
            rows.append(
                table.assign(
                    note=is_true(table["boundary"]).map({True: "at its boundary", False: ""})
                )
            )
        yield blocks.heading(trait)
        shares = pd.DataFrame({fit.name: fit.summary["variance_shares"][trait] for fit in fits}).T
        shares = shares[sorted(shares, key=lambda term: term == "residual")]
        caption = (
            "Where the differences among records come from. The grey part is noise that no term "
            "explains."
        )
        yield from blocks.figures(
            [figures.shares(shares, trait)] if count < _MOST_FIGURES // 2 else [], caption
        )
        table = pd.concat(rows)[["model", "term", "estimate", "se", "note"]]
        yield blocks.table(
            table.rename(columns={"estimate": "variance", "se": "standard error"}),
            "For inbred individuals, a genetic variance counts about twice in a record."
            + " A variance at its boundary is zero: these records show no such variation."
            * bool(table["note"].any()),
        )
    if results.fits:
        yield blocks.heading("Convergence")
        rows = [
            (
                f.name,
                ", ".join(f.traits),
                f.summary["method"],
                f.summary["engine"],
                _status(f),
                number(f.summary["loglik"]),
            )
            for f in results.fits
        ]
        table = pd.DataFrame(
            rows, columns=["model", "trait", "method", "engine", "status", "log-likelihood"]
        )
        settled = all(fit.summary["converged"] for fit in results.fits)
        caution = "Do not select on a fit that did not converge."
        yield blocks.table(table, "Every fit converged." if settled else caution)
        yield from blocks.cautions(
            [
                f"{f.name}, {', '.join(f.traits)}: {w}"
                for f in results.fits
                for w in f.summary["warnings"]
            ]
        )


def comparison(results: Results) -> Iterator[Block]:
    if results.validations:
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
        rows, images = [], list[str]()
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
        yield from blocks.figures(
            images, "Each dot is a fold; the diamond and line are the mean and its interval."
        )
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
    yield from blocks.figures(
        images,
        "Each dot is a hidden record, less its fixed and non-genetic effects. Good predictions "
        "follow the red line; the scatter about it is mostly the noise of single records.",
    )


def correlations(results: Results) -> Iterator[Block]:
    for fit in [fit for fit in results.fits if fit.has("covariance")]:
        table = fit.table("covariance").query("first != second and covariance != 0")
        if len(table):
            kind = (
                table["term"]
                .isin(fit.summary["genetic_terms"])
                .map({True: "genetic", False: "not genetic"})
            )
            note = (
                table["correlation_se"].isna().map({True: "at its boundary, or fixed", False: ""})
            )
            table = table[["term", "first", "second", "correlation", "correlation_se"]].assign(
                kind=kind, note=note
            )
            yield blocks.heading(f"Model {fit.name}: {', '.join(fit.traits)}")
            yield blocks.table(
                table.rename(columns={"correlation_se": "standard error"}),
                "A positive genetic correlation means that selecting for more of one brings more "
                "of the other. Between environments, a low one means that the best lines differ "
                "from place to place."
                + " A matrix is at its boundary as a whole, when one trait or environment cannot "
                "be told from a combination of the others; then even a modest correlation has no "
                "standard error. Fitting fewer together may give one." * bool(singular_terms(fit)),
            )
