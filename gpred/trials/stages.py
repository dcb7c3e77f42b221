"""How a model of plots divides into two stages, after Piepho et al. (2012, Biom. J. 54:844).

A *cell* is an entry in a trial. Whatever differs among a cell's plots is dealt with in the first
stage, within each trial. All the rest is left for the second, which has one mean for each cell.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from gpred.errors import ModelError, listing
from gpred.estimators.named_values import named_values
from gpred.fitting.estimation import estimate
from gpred.fitting.fitted import FittedModel
from gpred.fitting.options import Options, Variances
from gpred.kernels.blocks import BlockKernel
from gpred.model.build import build_model
from gpred.model.columns import Table, as_table
from gpred.model.fixed import independent_columns
from gpred.model.formula import formula_columns
from gpred.model.formula_bars import added_parts
from gpred.model.formula_names import quoted
from gpred.model.formula_random import Kernels, Terms, without_bars
from gpred.model.formula_text import mentioned
from gpred.model.residual import RESIDUAL, Weights, read_weights
from gpred.model.specs import Random, Residual, Spline, as_names
from gpred.trials.plots import Plots

FitArguments = dict[str, Any]  # Keywords of ``gpred.fit`` and ``gpred.cross_validate``.
_ENOUGH_DF = 10  # With fewer, and few for its entries, a trial cannot tell the size of its error.


class Means(NamedTuple):
    """What the first stage hands on from one trial."""

    trial: str
    rows: np.ndarray  # For each mean, the row in the table of one of its plots.
    values: np.ndarray
    covariance: np.ndarray
    known: bool  # Whether the covariance is known in size as well as in shape.


class Stages:
    """The arguments are those of ``gpred.trial_means``."""

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Table,
        random: Terms | None,
        environment: str | Sequence[str],
        kernels: Kernels = None,
        residual: Residual | bool = True,
        weights: Weights = None,
        fix: Variances | None = None,
    ) -> None:
        data, self.environment = as_table(data).reset_index(drop=True), as_names(environment)
        formula, random = without_bars(formula, data, random, kernels)
        self.model = model = build_model(formula, data, random, residual=residual, weights=weights)
        self._residual = residual if isinstance(residual, Residual) else Residual()
        self._weights, self._random = read_weights(weights, data), dict(random or {})
        plots = Plots(model, data, self.environment)
        self._refuse_what_does_not_divide(plots, residual)
        given = named_values(model, fix, "fix")
        self._given = {n: v for n, v in zip(model.names, given, strict=True) if not np.isnan(v)}
        (self.trait,), self.notes = model.traits, list[str]()
        self.data = data.iloc[model.record].assign(**{self.trait: model.response})
        self._trial = plots.factor(self.environment)
        on_entry = [t.name for t in model.terms if plots.is_on_entry(t)]
        self.labels = [*self.environment, *(c for t in on_entry for c in self._columns(t))]
        self.labels = list(dict.fromkeys(self.labels))
        self._cell = self.data.groupby(self.labels, dropna=False, observed=True).ngroup().to_numpy()
        self._of_trials, self._of_cells = map(self._constant, (self._trial.codes, self._cell))
        self._divide()

    def _refuse_what_does_not_divide(self, plots: Plots, residual: Residual | bool) -> None:
        if not self.environment:
            raise ModelError("Two stages need environment, the columns that name a trial.")
        if len(self.model.traits) > 1:
            raise ModelError("Two stages take one trait at a time. Fit the traits apart.")
        if not plots.entry:
            raise ModelError("Two stages need a genetic term, which says what the entries are.")
        if residual is False or self._residual.known is not None or self._residual.unit:
            raise ModelError("Two stages need a residual, with neither known nor unit.")
        if len(lacking := self.model.record[plots.factor(self.environment).codes < 0]):
            raise ModelError(
                f"Data row {lacking[0] + 1} has no {listing(self.environment)}, and so no trial."
            )

    def _columns(self, name: str) -> list[str]:
        keys = ("factor", "by", "slopes", "coordinates")
        return [c for key in keys for c in as_names(getattr(self._random[name], key, None))]

    def _constant(self, groups: np.ndarray) -> set[str]:
        counts = self.data.groupby(groups).nunique(dropna=False).max()
        return set(counts.index[counts <= 1]) - {self.trait}

    def _stage(self, columns: Sequence[str]) -> int:
        """0 for what a trial's own fixed effect stands for."""
        if self._of_trials.issuperset(columns):
            return 0
        return 2 if self._of_cells.issuperset(columns) else 1

    def _divide(self) -> None:
        text, names = self.model.formulas[0].text, self.data.columns.tolist()
        self.fixed: list[list[str]] = [[], [], []]
        for part in added_parts(text, mentioned(text, names)):
            self.fixed[self._stage(formula_columns(part[1:], names))].append(part)
        self.terms: list[dict[str, Random | Spline]] = [{}, {}, {}]
        for name, term in self._random.items():
            stage = self._stage(self._columns(name)) if isinstance(term, Random) else 1
            self.terms[stage][name] = term
        if self.terms[0]:
            self.notes.append(
                f"In two stages each trial has a fixed effect, which takes the place of "
                f"{listing(self.terms[0])}."
            )

    @cached_property
    def trials(self) -> dict[str, np.ndarray]:
        """The positions in ``data`` of each trial's plots."""
        groups = pd.Series(self._trial.codes).groupby(self._trial.codes).indices
        return {self._trial.levels[code]: rows for code, rows in groups.items()}

    def _unused(self, name: str) -> str:
        while name in self.data or name in self._random:
            name += "_"
        return name

    def first(self, trial: str, rows: np.ndarray) -> tuple[Means, FittedModel]:
        """A trial's variances with the entries random, and then its means with them fixed."""
        try:
            return self._first(trial, rows)
        except ModelError as error:
            raise ModelError(f"In the trial {trial!r}: {error}") from None

    def _first(self, trial: str, rows: np.ndarray) -> tuple[Means, FittedModel]:
        _, some, cell = np.unique(self._cell[rows], return_index=True, return_inverse=True)
        entry, table = self._unused("entry"), self.data.iloc[rows]
        # Blocks and covariates are not counted, so that this goes by the layout alone.
        replicated = len(rows) - len(some) >= min(_ENOUGH_DF, len(some) / 2)
        model = build_model(
            " ".join([quoted(self.trait), "~ 1", *self.fixed[1]]),
            table.assign(**{entry: cell}),
            ({entry: Random(entry, genetic=True)} if replicated else {}) | self.terms[1],
            residual=self._residual,
            weights=None if self._weights is None else self._weights[table.index],
        )
        fix = {
            model.names[at]: self._given[name]
            for term in model.components
            for at in term.parameters
            for name in (model.names[at], f"{model.names[at]}[{term.effects[0]}]")
            if name in self._given
        }
        options = Options(fix=fix or None)
        fit = FittedModel(model, estimate(model, options, check=False), options, table.index)
        errors = [term for term in model.components if term.name != entry]
        V = sum(term.Z @ term.spread(term.Z, term.sigma(fit.theta)) for term in errors)
        values, covariance = _cell_means(model.response, model.X_dense, cell, np.asarray(V))
        known = replicated or not fit.outcome.free.any()
        return Means(trial, table.index[some].to_numpy(), values, covariance, known), fit

    def unadjusted(self) -> list[Means]:
        """Stand-ins of the right shape, from which the second stage can be sized."""
        means = []
        for trial, rows in self.trials.items():
            some = self.data.iloc[rows[np.unique(self._cell[rows], return_index=True)[1]]]
            values = some[self.trait].to_numpy()
            means.append(Means(trial, some.index.to_numpy(), values, np.eye(len(some)), True))
        return means

    def second(self, means: Sequence[Means]) -> FitArguments:
        """The arguments of ``gpred.fit`` and ``gpred.cross_validate`` for these means."""
        columns = [*self.labels, *(c for c in self.data if c in self._of_cells - set(self.labels))]
        table = self.data.loc[np.concatenate([each.rows for each in means]), columns]
        table[self.trait] = np.concatenate([each.values for each in means])
        ids = pd.Index([f"m{at + 1}" for at in range(len(table))], dtype=object)
        errors = BlockKernel(ids, [each.covariance for each in means])
        table[self._unused("se")] = np.sqrt(errors.diagonal())
        table[unit := self._unused("mean")] = ids
        residual, fix = Residual(known=errors, unit=unit), {RESIDUAL: 1.0}
        if len(means) > 1 and not all(each.known for each in means):
            residual = replace(residual, by=list(self.environment), covariance="diagonal")
            fix = {f"{RESIDUAL}[{each.trial}]": 1.0 for each in means if each.known}
        elif not means[0].known:
            fix = {}
        for term in self.model.terms:
            own = [self.model.names[at] for at in term.parameters] * (term.name in self.terms[2])
            fix |= {name: self._given[name] for name in own if name in self._given}
        trial = ":".join(f"C({quoted(name)})" for name in self.environment)
        return {
            "formula": " ".join([quoted(self.trait), "~", trial, *self.fixed[2]]),
            "data": table.reset_index(drop=True),
            "random": self.terms[2],
            "residual": residual,
            "fix": fix or None,
        }


def with_weights(second: FitArguments, means: Sequence[Means]) -> FitArguments:
    """The second stage with a weight for each mean, in place of their covariance.

    The diagonal of the inverse keeps what each mean is worth once the others are known.
    """
    weights = [np.linalg.inv(each.covariance).diagonal().copy() for each in means]
    residual = replace(second["residual"], known=None, unit=None)
    return second | {"residual": residual, "weights": np.concatenate(weights)}


def _cell_means(
    y: np.ndarray, X: np.ndarray, cell: np.ndarray, V: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Generalised least squares, with the other fixed effects at their means over the plots."""
    others = X[:, np.ptp(X, axis=0) > 0]
    count = int(cell.max()) + 1
    design = np.hstack([cell[:, None] == np.arange(count), others - others.mean(axis=0)])
    within = others - pd.DataFrame(others).groupby(cell).transform("mean").to_numpy()
    within[np.abs(within) < 1e-10 * np.abs(others).max(axis=0)] = 0
    if not independent_columns(within).all():
        raise ModelError(
            "the fixed effects of its design are confounded with its entries, as blocks are that "
            "share no entry. Make those effects random, or fit in one stage."
        )
    try:
        root = linalg.cholesky(V, lower=True)
    except linalg.LinAlgError:
        raise ModelError(
            "its error is estimated at zero. Look for records that are entered twice."
        ) from None
    white, response = (linalg.solve_triangular(root, each, lower=True) for each in (design, y))
    covariance = linalg.inv(white.T @ white)[:count]
    return covariance @ (white.T @ response), (covariance[:, :count] + covariance[:, :count].T) / 2


def variance_table(trial: str, fit: FittedModel) -> pd.DataFrame:
    """A first stage's variances."""
    columns = {"environment": trial, "term": fit.model.names, "estimate": fit.theta}
    return pd.DataFrame(columns | {"converged": fit.estimate.converged})


def cautions(means: Means, fit: FittedModel) -> list[str]:
    """A term that one trial cannot estimate is no fault there, and is not remarked on."""
    notes = [] if fit.estimate.converged else fit.estimate.warnings[-1:]
    return [f"In the trial {means.trial!r}: {note}" for note in notes]
