"""``gpred init``: a commented config for a user's own files, and an account of its choices."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from gpred.data.ids import near_matches
from gpred.errors import InputError, listing
from gpred.study import guesses
from gpred.study.graph import Spec
from gpred.trials.design import find_checks, find_design
from gpred.trials.genetic_terms import keeps_unrelated, unrelated
from gpred.trials.model_terms import propose_means, propose_model
from gpred.trials.proposal import Proposal
from gpred.trials.roles import Design

_LEAST_FOR_FOLDS = 20  # Entries.
_MOST_REFITTED = 2000  # Records, in a model of several terms; with one, folds share their work.
_PREFACE = """\
# A gpred study, written by `gpred init` from your files. Read it over, then run `gpred check` on
# this file, and then `gpred run`. Relative paths start at the folder that you run gpred in.
output: results
seed: 1  # Fixes the folds and all other random numbers.
"""
_QUALITY = """
# Quality control removes only monomorphic and wholly missing markers, unless you ask:
# qc: {min_maf: 0.01, min_marker_call_rate: 0.8, min_individual_call_rate: 0.8}"""
_PREDICTIONS = """
# To score new lines from the fitted model:
# predictions:
#   candidates: {model: main, genotypes: new_lines.csv}"""


class Draft:
    """A study for some files.

    ``files`` has the phenotypes and any genotypes, pedigree or matrix; ``options`` has what each of
    those four is read with; and ``stated`` has the columns that the user gave a role.
    """

    def __init__(self, files: Spec, options: Mapping[str, Spec], stated: Design) -> None:
        data, self.records = guesses.read_records(
            files["phenotypes"], options.get("phenotypes", {})
        )
        found = guesses.read_relationships(self.records, files, options)
        if not (found or stated.entry):
            found = guesses.own_pedigree(data, self.records)
        self.sections, self.kernels = guesses.match_kernels(data, found, stated.entry)
        stated = replace(stated, entry=[*self.kernels] or stated.entry)
        self.casting = find_design(data, stated, any("pedigree" in own for own, _ in found))
        self.doubts = [*self.casting.doubts, *self._misspelt()]
        self.models: list[tuple[Proposal, list[str]]] = []
        for trait in self.casting.design.traits:
            self._add_trait(trait)
        if not self.models:
            raise InputError(
                f"{self.doubts[-1]} Give --genotypes, --pedigree or --matrix, or name other "
                "columns with --id and --trait."
            )

    def _misspelt(self) -> Iterator[str]:
        for name, own in self.kernels.items():
            labels = self.casting.survey.labels[name]
            if near := near_matches(labels[~labels.isin(own.ids)], own.ids):
                first = "{!r} may be {!r}".format(*next(iter(near.items())))
                more = f", and {len(near) - 1:,} more IDs are as near" * (len(near) > 1)
                yield f"In {name!r}, {first}{more}. If so, make the files agree."

    def _add_trait(self, trait: str) -> None:
        """Traits share a model, unless they were recorded in parts of the design that differ."""
        model = propose_model(self.casting, trait, self.kernels)
        if not model.can_rank():
            self.doubts.append(
                f"{trait!r} is left out, since its records are too few or too alike to tell the "
                "entries' values from the error."
            )
            return
        self.doubts += [doubt for doubt in model.doubts if doubt not in self.doubts]
        for other, traits in self.models:
            if other.settings() == model.settings():
                traits.append(trait)
                return
        self.models.append((model, [trait]))

    def account(self) -> Iterator[str]:
        """What each column was taken for, and what the user should look at."""
        casting, survey = self.casting, self.casting.survey
        long = ", after turning its rows of observations into columns" * ("widen" in self.records)
        yield f"{self.records['file']} has {survey.n:,} records{long}."
        width = min(max(map(len, survey.labels)), 32)
        for name, labels in survey.labels.items():
            count = f"{len(labels):,} levels"
            if name in (*casting.design.traits, *casting.design.covariates):
                count = f"{np.isfinite(survey.numbers[name]).sum():,} values"
            shown = not casting.roles[name].startswith(("not used", "describes"))
            yield f"  {name:<{width}}  {casting.roles[name]}" + f" ({count})" * shown
        notes = [f"Note: {note}" for note in self._notes()]
        for line in (*notes, *(f"Please check: {doubt}" for doubt in self.doubts)):
            yield textwrap.fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)

    def _notes(self) -> Iterator[str]:
        if checks := find_checks(self.casting):
            yield f"{listing(checks)} have the many plots of checks. They are ranked with the rest."
        if lacking := unrelated(self.casting, self.kernels):
            fate = "Their records are left out."
            if keeps_unrelated(self.casting, self.kernels):
                fate = "They are kept as unrelated, since their plots link the blocks and trials."
            ids = f"{len(lacking):,} of the IDs: {listing(lacking, 3)}"
            yield f"The relationships lack {ids}. {fate}"
        if self.records["file"] in (own.get("pedigree") for own in self.sections.values()):
            yield "The records' own columns of sires and dams serve as the pedigree."
        count = sum(len(traits) for _, traits in self.models)
        if count > 2 and self.casting.survey.n > 10 * _MOST_REFITTED:
            yield f"Each of the {count} traits is a large fit. --trait chooses among them."

    def text(self) -> str:
        traits = [name for _, own in self.models for name in own]
        records = self.records if len(self.records) > 1 else self.records["file"]
        lines = [
            _PREFACE,
            f"phenotypes: {_yaml(records)}",
            f"traits: {_yaml(traits)}  # Each is fitted on its own.",
            "# lower_is_better: [moisture]  # Such a trait is ranked from its lowest value.",
        ]
        genotyped = any("genotypes" in section for section in self.sections.values())
        lines += [_QUALITY] * genotyped
        if self.sections:
            lines += ["", "kernels:  # How alike the entries are."]
            lines += [f"  {name}: {_yaml(section)}" for name, section in self.sections.items()]
        lines += ["", "models:"]
        for at, (model, own) in enumerate(self.models):
            named = {"main": model, "means": propose_means(self.casting, model, self.kernels)}
            for name, each in named.items():
                if each is None:
                    continue
                remark = "  # The same model, with the entries fixed." * (name == "means")
                lines.append(f"  {name}{f'_{at + 1}' * bool(at)}:{remark}")
                if len(self.models) > 1:
                    why = "They were recorded in the same parts of the design."
                    lines += _commented("traits", own, why, 4)
                lines += _model_lines(each)
        lines += [*self._validation(), *[_PREDICTIONS] * genotyped]
        return "\n".join(lines) + "\n"

    def _validation(self) -> Iterator[str]:
        """Only relatives, or a cross's parents, can predict an entry that is hidden."""
        models, entry = [model for model, _ in self.models], self.casting.design.entry
        entries = min(model.survey.count(*entry) for model in models)
        if entries < _LEAST_FOR_FOLDS or not (self.kernels or len(entry) == 2):
            return
        yield ""
        yield "cross_validation:  # How well are entries predicted that have no record at all?"
        if all(map(_is_quick, models)):
            yield "  tenfold: {folds: 10, repeats: 1}"
        elif all(model.survey.n <= _MOST_REFITTED for model in models):
            yield "  fivefold: {folds: 5}"
        else:
            why = "The folds keep the variances of the whole fit, which is much quicker."
            yield from _commented("fivefold", {"folds": 5, "refit": False}, why, 2)


def _is_quick(model: Proposal) -> bool:
    if "residual" in model.keys or "field" in model.random:
        return False
    return model.survey.n <= _MOST_REFITTED * (3 if len(model.random) == 1 else 1)


def _model_lines(model: Proposal) -> Iterator[str]:
    reasons = "; ".join(choice.why for choice in model.fixed) or "only the overall mean"
    yield from _commented("fixed", model.formula(), f"Fixed effects: {reasons}.", 4)
    yield from ["    random:"] * bool(model.random)
    for name, term in model.random.items():
        yield from _commented(name, *term, 6)
    for name, term in model.offers.items():
        *why, line = _commented(name, *term, 6)
        yield from (*why, f"      # {line.lstrip()}")
    for key, choice in model.keys.items():
        yield from _commented(key, *choice, 4)


def _commented(key: str, value: object, why: str, depth: int) -> Iterator[str]:
    margin = " " * depth
    words = "".join(letter if letter.isprintable() else " " for letter in why)
    yield from (f"{margin}# {line}" for line in textwrap.wrap(words, 98 - depth))
    yield f"{margin}{_yaml(key)}: {_yaml(value)}"


def _yaml(value: Any) -> str:
    """On one line, with quotes only where a name needs them."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(each)}" for k, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w./-]*", value)
    if plain and yaml.safe_load(value) == value:
        return value
    return json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())
