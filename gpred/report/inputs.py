"""The sections on what went in: the records, the genotypes and the kernels."""

from collections.abc import Iterator

import pandas as pd

from gpred.report import blocks, figures
from gpred.report.blocks import Block
from gpred.report.results import Results

_MOST_FIGURES = 24


def data(results: Results) -> Iterator[Block]:
    if results.fits:
        rows = [
            (f.name, ", ".join(f.traits), f.summary["records"], f.summary["dropped_records"])
            for f in results.fits
        ]
        _, _, used, dropped = max(rows, key=lambda row: row[3])
        words = f"{used:,} records used and {dropped:,} dropped"
        yield blocks.gist(
            words + ", at worst" * (len({row[2:] for row in rows}) > 1 and dropped > 0)
        )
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
        if summary.get("parent_conflicts"):
            caption = (
                "Parents that the markers contradict, worst first; all are "
                f"in {results.place(each, 'parent_conflicts')}."
            )
            worst = each.table("parent_conflicts").head(10)
            figures_as = {"markers": int, "conflicts": int, "rate": float}
            yield blocks.table(worst.astype(figures_as), caption)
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
        if each.has("groups"):
            groups = each.table("groups").astype({"as_sire": int, "as_dam": int})
            caption = (
                "The unknown parents that each group stands for. What an animal inherits from "
                "these groups is part of its GEBV."
            )
            yield blocks.table(groups.rename(columns=lambda name: name.replace("_", " ")), caption)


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
    if images:
        yield blocks.gist("Families and clusters among the individuals")
    yield from blocks.figures(
        images,
        "Each dot is an individual, and relatives lie close together. With separate clusters, part "
        "of the accuracy comes from telling families apart, and selection within a family will "
        "gain less.",
    )
