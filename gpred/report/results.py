"""The results of a study as they lie on disk, which is all that the report knows of it."""

import csv
import json
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import dropwhile
from pathlib import Path

import pandas as pd

from gpred.io.container import Meta
from gpred.io.table import read_table

# The columns that hold figures. Any other is a label, and stays text whatever it looks like.
_FIGURES = frozenset(
    """estimate se mc_error blup gebv pev reliability records
    observed predicted adjusted repeat n r accuracy rmse slope bias rank_r top_overlap
    covariance covariance_se correlation correlation_se difference lower upper p folds flagged truth
    replicate replicates mean bias_se variance variance_se mse mse_se negative coverage seconds
    lmer_difference lmer_largest_difference loglik iteration concordance PC1 PC2
    specific explained overall overall_se stability stability_se effective effects
    fitted spatial residual studentised entries error heritability shared_entries
    linked_environments df denominator_df F chisq
    birth_year animals recorded inbreeding expected partial whole candidates""".split()  # noqa: SIM905
)
KEPT_BYTES = 3e7  # A larger table is read again when needed, or many traits would fill the memory.
_FACTOR = re.compile(r"fa\d+")
# In a ranking the user names the labels, which come before the first of these.
_FIRST_FIGURE = {"gebv": r"gca_.*|gebv", "crosses": r"gca_.*|gebv", "index": "index"}
_FIRST_FIGURE |= {"probabilities": "gebv"}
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
_SCHEMES["cutoff"] = "The records before {column} {cutoff} predict the later ones."
UNRECORDED = "candidates without records"
_WHOM = {
    "group": "a new {column}",
    "CV0": "a new {column}",
    "forward": "a later {column}",
    "cutoff": "candidates from {cutoff} on",
    "T2": "new crosses of tested parents",
    "T1": "crosses with one untested parent",
    "T0": "crosses of untested parents",
    "CV2": "lines where they were not grown",
}


@dataclass(frozen=True, eq=False)
class Result:
    """One job's folder."""

    name: str
    folder: Path
    traits: tuple[str, ...] = ()
    scheme: str = ""
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @cached_property
    def summary(self) -> Meta:
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.tsv").exists()

    def table(self, name: str, trait: str | None = None) -> pd.DataFrame:
        """With ``trait``, that trait's rows of a table of several."""
        if (table := self._tables.get(name)) is None:
            status = (file := self.folder / f"{name}.tsv").stat()
            if status.st_size > KEPT_BYTES:
                table = _latest(file, status.st_mtime_ns)
            else:
                table = self._tables[name] = _read(file)
        return (
            table
            if trait is None or "trait" not in table
            else table[table["trait"] == trait].drop(columns="trait")
        )

    def headings(self, name: str) -> list[str]:
        """A table's columns, without the cost of reading it."""
        if not self.has(name):
            return []
        with open(self.folder / f"{name}.tsv", encoding="utf-8", newline="") as file:
            return [text.removeprefix("'") for text in next(csv.reader(file, delimiter="\t"), [])]

    @property
    def title(self) -> str:
        return f"{', '.join(self.traits)}, by the model {self.name}"


def _read(file: Path) -> pd.DataFrame:
    table = read_table(file, text=True, separator="\t")
    for column in _figures(file.stem, list(table)):
        table[column] = _numbers(table[column])
    return table


@lru_cache(2)
def _latest(file: Path, _modified: int) -> pd.DataFrame:
    return _read(file)


def _figures(name: str, columns: list[str]) -> list[str]:
    if name in _FIRST_FIGURE:
        return list(dropwhile(lambda each: not re.fullmatch(_FIRST_FIGURE[name], each), columns))
    if name in ("mating_plan", "contributions", "frontier"):
        return [each for each in columns if each not in ("id", "sex", "parent1", "parent2")]
    if name == "windows":
        return ["share", "lower", "upper", "probability"]
    if name == "association":
        return ["effect", "se", "p"]
    return [column for column in columns if column in _FIGURES or _FACTOR.fullmatch(column)]


def _numbers(column: pd.Series) -> pd.Series:
    """A user's factor may have the name of a figure, and then stays as it is."""
    try:
        return column.replace("NA", "nan").astype(float)
    except ValueError:  # Or the column is of truth values.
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
    scans: list[Result] = field(default_factory=list)
    plans: list[Result] = field(default_factory=list)

    @property
    def traits(self) -> list[str]:
        return list(dict.fromkeys(trait for fit in self.fits for trait in fit.traits))

    def place(self, result: Result, name: str) -> str:
        """A table's path from the report's own folder."""
        return (result.folder / f"{name}.tsv").relative_to(self.output).as_posix()


def _kind(validation: Result) -> str:
    settings = validation.summary["scheme"]
    if "cutoff" in settings:
        return "cutoff"
    return settings.get("type", "given" if "column" in settings else "kfold")


def question(validation: Result) -> str:
    """What a scheme hides, in words."""
    return _SCHEMES[_kind(validation)].format(**validation.summary["scheme"])


def whom(validation: Result) -> str:
    """Whose predictions a scheme's accuracy speaks of."""
    return _WHOM.get(_kind(validation), UNRECORDED).format(**validation.summary["scheme"])


def metric(validation: Result, trait: str, name: str) -> Meta | None:
    """A metric's mean and interval, if the trait was tested."""
    rows = validation.summary["metrics"]
    return next(
        (row for row in rows if row["metric"] == name and row.get("trait", trait) == trait), None
    )
