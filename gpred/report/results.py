"""The results of a study as they lie on disk, which is all that the report knows of it."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from gpred.io.table import read_table

# The columns that hold figures. Any other is a label, and stays text whatever it looks like.
_FIGURES = frozenset(
    """estimate se mc_error blup gebv pev reliability pev_mc_error records index sca reciprocal
    observed predicted adjusted repeat n r accuracy rmse slope bias rank_r top_overlap
    covariance covariance_se correlation correlation_se difference lower upper p folds flagged truth
    replicate replicates mean bias_se variance variance_se mse mse_se negative coverage seconds
    lmer_difference lmer_largest_difference loglik iteration concordance PC1 PC2
    rhat ess sd""".split()  # noqa: SIM905
)
_SCHEMES = {
    "kfold": "Random groups of candidates are hidden in turn, as if they had no records.",
    "given": "The folds that came with the data are hidden in turn.",
    "loo": "Each candidate is hidden in turn.",
    "group": "Each {column} is hidden in turn.",
    "forward": "Each {column} is predicted from the earlier ones alone.",
    "T2": "Hidden crosses whose parents were both tested in other crosses.",
    "T1": "Hidden crosses with one parent that was never tested.",
    "T0": "Hidden crosses of two parents that were never tested: the hardest case.",
    "CV2": "Lines are hidden in some environments and seen in others.",
}
_SCHEMES |= {"CV1": _SCHEMES["kfold"], "CV0": _SCHEMES["group"]}


@dataclass(frozen=True, eq=False)
class Result:
    """One job's folder."""

    name: str
    folder: Path
    traits: tuple[str, ...] = ()
    scheme: str = ""
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.tsv").exists()

    def table(self, name: str, trait: str | None = None) -> pd.DataFrame:
        """With ``trait``, that trait's rows of a table of several."""
        if name not in self._tables:
            table = read_table(self.folder / f"{name}.tsv", text=True, separator="\t")
            for column in table:
                if column in _FIGURES or column.startswith("gca_"):
                    table[column] = _numbers(table[column])
            self._tables[name] = table
        table = self._tables[name]
        return (
            table
            if trait is None or "trait" not in table
            else table[table["trait"] == trait].drop(columns="trait")
        )


def _numbers(column: pd.Series) -> pd.Series:
    """A user's factor may have the name of a figure, and then stays as it is."""
    try:
        return column.replace("NA", "nan").astype(float)
    except ValueError:
        return column


def is_true(column: pd.Series) -> pd.Series:
    return column.astype(str).str.lower() == "true"


@dataclass(frozen=True)
class Results:
    title: str
    output: Path
    simulated: bool
    genotypes: list[Result]
    kernels: list[Result]
    fits: list[Result]
    validations: list[Result]
    comparisons: list[Result]
    predictions: list[Result]
    simulations: list[Result]
    failures: dict[str, str]
    config: str
    seed: int
    lower_is_better: tuple[str, ...]
    versions: dict[str, str]
    checksums: dict[str, str]

    @property
    def traits(self) -> list[str]:
        return list(dict.fromkeys(trait for fit in self.fits for trait in fit.traits))

    def place(self, result: Result, name: str) -> str:
        """A table's path from the report's own folder."""
        return (result.folder / f"{name}.tsv").relative_to(self.output).as_posix()


def question(validation: Result) -> str:
    """What a scheme hides, in words."""
    settings = validation.summary["scheme"]
    kind = settings.get("type", "given" if "column" in settings else "kfold")
    return _SCHEMES[kind].format(**settings)


def metric(validation: Result, trait: str, name: str) -> dict[str, Any] | None:
    """A metric's mean and interval, if the trait was tested."""
    rows = validation.summary["metrics"]
    return next(
        (row for row in rows if row["metric"] == name and row.get("trait", trait) == trait), None
    )
