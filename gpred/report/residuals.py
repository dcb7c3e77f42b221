"""The section on what a model leaves unexplained, and on the records that stand out."""

from collections.abc import Iterator

from gpred.report import blocks, figures
from gpred.report.blocks import Block, counted
from gpred.report.results import Result, Results, is_true

_MOST_DRAWN = 8
_MOST_LISTED = 1000
_LISTED = ["row", "entry", "environment", "field_row", "field_column", "observed", "fitted"]


def _outliers(results: Results, fit: Result, trait: str) -> Iterator[Block]:
    if not fit.has("outliers") or not len(table := fit.table("outliers", trait)):
        yield blocks.paragraph("No record stands out from the rest.")
        return
    table = table.sort_values("studentised", key=abs, ascending=False)
    shown = table[[name for name in _LISTED if name in table and table[name].notna().any()]]
    shown = shown.rename(columns=lambda name: name.replace("_", " ")).assign(
        studentised=table["studentised"].round(1),
        fate=is_true(table["dropped"]).map({True: "left out", False: "kept"}),
    )
    yield blocks.table(
        shown[:_MOST_LISTED],
        f"The {_MOST_LISTED:,} worst of {len(table):,}. "
        * (len(table) > _MOST_LISTED)
        + "The outliers, worst first, by their row among the records, not counting the headings. "
        "Look each up in the field book. A wrong value is best corrected, but the model's key "
        f"'outliers: drop' leaves them all out. They are also in {results.place(fit, 'outliers')}.",
    )


def _of_trait(results: Results, fit: Result, trait: str, drawn: bool) -> Iterator[Block]:
    table = fit.table("records", trait)
    if drawn and len(table):
        fitted, odd = table["fitted"], is_true(table["outlier"])
        labels = ("fitted", "observed")
        images = [
            figures.scatter(fitted, table["observed"], "Observed against fitted", labels, True, odd)
        ]
        if (known := table["studentised"].notna()).any():
            values, odd = table["studentised"][known], odd[known]
            images += [
                figures.residuals(fitted[known], values, odd),
                figures.quantiles(values, odd),
            ]
        yield from blocks.figures(
            images,
            "Each dot is a record, and outliers are red. A studentised residual is in standard "
            "deviations, so few should pass ±3. A funnel or a curve in the middle plot, or bent "
            "ends in the last, suggests that the model or the trait's scale does not suit.",
        )
    yield from _outliers(results, fit, trait)


def residuals(results: Results, chosen: list[tuple[Result, str]]) -> Iterator[Block]:
    if not chosen:
        return
    count = sum(len(fit.table("outliers", trait)) for fit, trait in chosen if fit.has("outliers"))
    yield blocks.gist(counted(count, "outlier") if count else "No outliers")
    yield from blocks.parts(
        (f"{trait}, by the model {fit.name}", _of_trait(results, fit, trait, at < _MOST_DRAWN))
        for at, (fit, trait) in enumerate(chosen)
    )
