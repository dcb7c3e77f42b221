"""The sections in their order, as one HTML page that needs nothing beside it."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from jinja2 import Environment, FileSystemLoader

from gpred.report import blocks, candidates, evidence, figures
from gpred.report.answer import answer
from gpred.report.blocks import Block, Section
from gpred.report.results import Results
from gpred.report.simulations import simulations


def _provenance(results: Results) -> Iterator[Block]:
    versions = ", ".join(f"{name} {version}" for name, version in results.versions.items())
    yield blocks.paragraph(f"Made with {versions}. The seed is {results.seed}.")
    if results.checksums:
        files = pd.DataFrame(results.checksums.items(), columns=["input", "SHA-256"])
        yield blocks.table(files, "The same inputs, config and versions give the same results.")
    yield Block("code", results.config)


def render(results: Results) -> str:
    answers = [answer(results, trait) for trait in results.traits]
    parts = {
        "Candidates": candidates.candidates(results, answers),
        "Data and quality control": evidence.data(results),
        "Population structure": evidence.structure(results),
        "Variances and convergence": evidence.variances(results),
        "Model comparison": evidence.comparison(results),
        "Observed against predicted": evidence.observed(answers),
        "Crosses": candidates.crosses(answers),
        "Genetic correlations": evidence.correlations(results),
        "Simulation studies": simulations(results),
        "Provenance": _provenance(results),
    }
    with figures.styled():
        sections = [Section(title, made) for title, part in parts.items() if (made := list(part))]
    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.get_template("page.html").render(
        results=results, answers=answers, sections=sections
    )
