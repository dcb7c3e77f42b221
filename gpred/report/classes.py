"""The section on threshold traits: each candidate's chance of each class."""

from collections.abc import Iterator

from gpred.report import blocks
from gpred.report.answer import Answer
from gpred.report.blocks import Block
from gpred.report.rankings import ranking
from gpred.report.results import Result, Results

_SHOWN = 2000  # The best candidates of each trait.


def _of_trait(results: Results, fit: Result, trait: str) -> Iterator[Block]:
    values = ranking(fit, "probabilities", trait, fit, trait in results.lower_is_better)
    table = values.ordered[values.rank <= max(_SHOWN // values.environments, 1)]
    shown = table[values.labels + values.environment].assign(GEBV=table["gebv"].round(2))
    for name in table.loc[:, "gebv":].filter(regex="^p_"):
        shown[f"% in class {name[2:]}"] = (100 * table[name]).round(1)
    part = f"The best {len(table):,} of {len(values.table):,}. " * (len(table) < len(values.table))
    yield blocks.table(shown, f"{part}The whole table is {results.place(fit, 'probabilities')}.")


def classes(results: Results, answers: list[Answer]) -> Iterator[Block]:
    chosen = [
        (fit, each.trait)
        for each in answers
        for fit in dict.fromkeys([each.fit, *results.fits])
        if each.trait in fit.traits and fit.has("probabilities")
    ]
    if not chosen:
        return
    yield blocks.gist("How likely each class is for each candidate")
    yield blocks.paragraph(
        "A trait in classes is explained by a liability, which is not seen and decides the class. "
        "Its GEBVs, variances and heritability are those of the liability. The percentages are for "
        "a new record of the candidate, or in a sire model of its offspring, in the conditions "
        "that the records had on average."
    )
    yield from blocks.parts(
        (f"{trait}, by the model {fit.name}", _of_trait(results, fit, trait))
        for fit, trait in chosen
    )
