"""The first screen as a few lines of text, with which a run ends."""

from collections.abc import Iterator
from textwrap import shorten

import pandas as pd
from rich.cells import cell_len

from gpred.report.decision import Decision
from gpred.report.results import Results

_LINES, _NOTE_LINES, _WIDTH = 25, 8, 80


def brief(results: Results, decisions: list[Decision]) -> str:
    """As full as fits its lines: tables, or shorter ones, or a line for each trait."""
    notes = list(_attention(results, decisions))
    room = _LINES - _height(notes)
    for rows, lists in ((5, 2), (3, 2), (5, 1), (3, 1), (0, 0)):
        lines = [line for each in decisions for line in _decision(each, rows, lists)]
        if _height(lines) <= room:
            break
    else:
        lines = ["", *map(_line, decisions)]
        while _height(lines) >= room:
            lines.pop()
        if rest := len(decisions) - len(lines) + 1:
            lines.append(f"and {rest:,} more")
    return "\n".join(" ".join(line.splitlines()) for line in lines + notes)


def _height(lines: list[str]) -> int:
    return sum(max(len(line) - 1, 0) // _WIDTH + 1 for line in lines)


def _names(decision: Decision) -> str:
    best = [each.best(3) for each in decision.rankings[:1]]
    names = [f"{n} in {e}" if e else n for b in best for n, e in b[["name", "environment"]].values]
    return ", ".join(names) or "no candidates"


def _line(decision: Decision) -> str:
    known = [gauge for gauge in decision.gauges if gauge.share is not None]
    first = [gauge for gauge in known if gauge.name.startswith("Accuracy")] or known
    trust = "".join(f"; {gauge.name.split()[0].lower()} {gauge.text}" for gauge in first[:1])
    return f"{decision.title}: {_names(decision)}{trust}"


def _decision(decision: Decision, rows: int, lists: int) -> Iterator[str]:
    yield ""
    if not decision.rankings:
        yield f"{decision.title}: {decision.lead}"
        return
    first = decision.rankings[0]
    end = "lowest" if first.lowest_first else "highest"
    whole = f"{first.count:,} {first.kind}"
    yield f"{decision.title}, by the model {decision.model}: the {end} of {whole}"
    if not rows:
        yield f"  {_names(decision)}"
    for ranking in decision.rankings[:lists]:
        yield from [f"  {ranking.purpose}"] * bool(ranking.purpose)
        yield from _aligned(ranking.cells(rows), 1 + bool(ranking.environment))
    accuracies = [g for g in decision.gauges if g.name.startswith("Accuracy") and g.text != "–"]
    for gauge in accuracies[:1] or [g for g in decision.gauges if g.share is not None][:1]:
        yield f"  {gauge.name}: {gauge.text} ({gauge.line.partition(';')[0]})"


def _aligned(cells: pd.DataFrame, labels: int) -> Iterator[str]:
    """The labels, which follow the rank, go to the left, and figures to the right."""
    rows = [list(cells), *cells.to_numpy().tolist()]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [
            cell + gap if 0 < at <= labels else gap + cell
            for at, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        yield "  " + "  ".join(padded)


def _attention(results: Results, decisions: list[Decision]) -> Iterator[str]:
    """Each note once, with the traits that it is about unless it is about all."""
    about: dict[str, list[str]] = {}
    # The gravest of each trait come before the second of any.
    notes = [(at, n.text, d.title) for d in decisions for at, n in enumerate(d.attention)]
    for _, text, title in sorted(notes, key=lambda note: note[0]):
        about.setdefault(text, []).append(title)
    if not decisions:
        inputs = (*results.genotypes, *results.kernels)
        about = {f"{each.name}: {w}": [] for each in inputs for w in each.summary["warnings"]}
    lines = []
    for text, titles in about.items():
        whose = "" if set(titles) >= set(results.traits) else f"{shorten(', '.join(titles), 40)}: "
        lines.append("  - " + shorten(whose + text, 3 * _WIDTH - 4))
    while _height(lines) > _NOTE_LINES:
        lines.pop()
    if about:
        rest = len(about) - len(lines)
        yield from ["", "Needs attention" + f" ({rest:,} more in the report)" * bool(rest) + ":"]
        yield from lines
