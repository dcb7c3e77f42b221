"""Candidates in order of merit, and the short lists that a decision is made from."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from math import floor, log10

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gpred.model.roles import kind_of
from gpred.report.blocks import number
from gpred.report.results import Result

Z = 1.959964  # Standard errors on each side of a 95% interval.


@dataclass(frozen=True, eq=False)
class Ranking:
    table: pd.DataFrame
    labels: list[str]  # The columns that say which candidate a row is of.
    environment: list[str]  # Those that say where. Each environment is ranked on its own.
    value: str  # The column that is ranked.
    measure: str  # Its name for a reader.
    lowest_first: bool
    kind: str = "candidates"
    purpose: str = ""

    @cached_property
    def ordered(self) -> pd.DataFrame:
        """The table, best first within each environment."""
        table = self.table.sort_values(self.value, ascending=self.lowest_first, kind="stable")
        return table.loc[self._groups[table.index].sort_values(kind="stable").index]

    @cached_property
    def _groups(self) -> pd.Series:
        if not self.environment:
            return pd.Series(0, self.table.index)
        return self.table.groupby(self.environment, sort=False, dropna=False).ngroup()

    @cached_property
    def rank(self) -> pd.Series:
        """Of each row of ``ordered``, from 1."""
        groups = self._groups[self.ordered.index]
        return groups.groupby(groups).cumcount() + 1

    @property
    def environments(self) -> int:
        return self._groups.nunique()

    @property
    def count(self) -> int:
        return int(self.rank.max())

    def beside(self, name: str) -> pd.Series:
        """The value's ``pev`` or ``reliability``, which is missing where it was not computed."""
        own = f"{self.value}_{name}" if self.value == "genetic_value" else name
        return self.table[own] if own in self.table else pd.Series(np.nan, self.table.index)

    @property
    def margin(self) -> pd.Series:
        """Half of each value's 95% interval."""
        if self.value == "estimate":
            return stdtrit(self.table["df"].fillna(np.inf), 0.975) * self.table["se"]
        if "overall_se" in self.table and self.value == "overall":
            return Z * self.table["overall_se"]
        return Z * np.sqrt(self.beside("pev").clip(lower=0))

    @property
    def decimals(self) -> int:
        """Enough to tell the candidates apart, and no more."""
        spread = self.table[self.value].std()
        size = spread if spread > 0 else self.table[self.value].abs().max()
        return min(max(2 - floor(log10(5 * size)), 0), 12) if size > 0 else 0

    def best(self, most: int) -> pd.DataFrame:
        """The head of the list under fixed headings; of each environment's, if there are some."""
        rows = self.ordered[self.rank <= max(most // self.environments, 1)][:most]
        columns = {
            "rank": self.rank,
            "name": _joined(rows, self.labels, " × "),
            "environment": _joined(rows, self.environment, " "),
            "value": rows[self.value],
            "margin": self.margin,
            "reliability": self.beside("reliability"),
            "records": rows.get("records", np.nan),
        }
        return pd.DataFrame(columns, index=rows.index)

    def cells(self, most: int) -> pd.DataFrame:
        """``best`` as text, under a reader's headings and without the columns that are empty."""
        best, decimals = self.best(most), self.decimals
        columns = {
            "#": best["rank"].astype(str),
            " × ".join(self.labels): best["name"],
            " ".join(self.environment): best["environment"],
            self.measure: best["value"].map(lambda value: number(value, decimals)),
            "± 95%": best["margin"].map(lambda value: number(value, decimals)),
            "reliability": best["reliability"].map(number),
            "records": best["records"].map(lambda value: number(value, 0)),
        }
        return pd.DataFrame(
            {name: own for name, own in columns.items() if not own.isin(["", "–"]).all()}
        )


def _joined(table: pd.DataFrame, columns: list[str], between: str) -> pd.Series:
    names = [between.join(map(str, row)) for row in table[columns].to_numpy()]
    return pd.Series(names, table.index, dtype=object)


def ranking(result: Result, name: str, trait: str | None, fit: Result, lowest: bool) -> Ranking:
    """Of gebv.tsv, crosses.tsv or index.tsv. ``fit`` is the result, or the fit behind it."""
    table = result.table(name, trait)
    labels = list(takewhile(lambda column: table[column].dtype.kind != "f", table))
    if name == "crosses" and "genetic_value" in result.headings("gebv"):
        table = table.join(
            result.table("gebv", trait).filter(regex="^genetic_value")
        )  # In one order.
    # The effects of a term that differs by environment are labelled with that column too.
    effects = set(fit.headings("blup")) - {"term", "level", "trait", "effect"}
    environment = [column for column in labels[1:] if column in effects]
    labels = [column for column in labels if column not in environment]
    value, measure = ("index", "index") if name == "index" else ("gebv", "GEBV")
    kind = "crosses" if fit.has("crosses") else "candidates"
    return Ranking(table, labels, environment, value, measure, lowest, kind)


def entry_term(fit: Result) -> str | None:
    """The term whose adjusted means are the fit's answer, as when the varieties are fixed."""
    terms = list(dict.fromkeys(fit.table("means")["term"])) if fit.has("means") else []
    named = [term for term in terms if kind_of(_bare(term)) == "individual"]
    return next(iter(named or ([] if has_values(fit) else terms)), None)


def _bare(term: str) -> str:
    return term.removeprefix("C(").removesuffix(")") if term.startswith("C(") else term


def has_values(fit: Result) -> bool:
    return fit.has("gebv") and len(fit.table("gebv")) > 0


def decisive(fit: Result, trait: str, lowest: bool) -> list[Ranking]:
    """The lists to select from, the chief one first."""
    if term := entry_term(fit):
        means = fit.table("means", trait)
        means = means[means["term"] == term].rename(columns={"level": _bare(term)})
        return [Ranking(means, [_bare(term)], [], "estimate", "adjusted mean", lowest, "entries")]
    if not has_values(fit) or not len(fit.table("gebv", trait)):
        return []
    values = ranking(fit, "gebv", trait, fit, lowest)
    if values.environment and fit.has("performance") and len(fit.traits) == 1:
        table = fit.table("performance")
        # Beside other genetic terms, the factors hold only a part of a candidate's value.
        if len(terms := fit.summary["genetic_terms"]) == 1 and terms[0] in set(table["term"]):
            overall = _overall(table[table["term"] == terms[0]], values)
            return [overall, replace(values, purpose="The best in each environment")]
    if "genetic_value" not in values.table:
        return [values]
    whole = replace(values, value="genetic_value", measure="genetic value")
    return [
        replace(values, purpose="To use as parents: breeding value"),
        replace(whole, purpose="To grow as varieties: whole genetic value"),
    ]


def _overall(performance: pd.DataFrame, values: Ranking) -> Ranking:
    label = " × ".join(values.labels)
    names = _joined(values.table, values.labels, ":")
    records = performance["level"].map(values.table["records"].groupby(names).sum())
    table = performance.assign(records=records).rename(columns={"level": label})
    purpose = "Over all environments: overall performance"
    return Ranking(
        table, [label], [], "overall", "overall", values.lowest_first, values.kind, purpose
    )
