"""A fit for a person to read: as text, and its iterations as a figure."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gpred.fitting.fitted import FittedModel
from gpred.fitting.heritability import parent_caution
from gpred.fitting.table import BAYESIAN
from gpred.io.atomic import PathLike
from gpred.model.liability import class_labels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 30


class Text(str):
    """A string that shows as itself at a prompt."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _section(title: str, table: pd.DataFrame) -> list[str]:
    shown = (
        table.head(_MOST_ROWS).rename_axis(None).to_string(float_format="{:.6g}".format, na_rep="-")
    )
    more = [f"  and {len(table) - _MOST_ROWS:,} more"] * (len(table) > _MOST_ROWS)
    return ["", title, textwrap.indent(shown, "  "), *more] if len(table) else []


def summary(fit: FittedModel) -> Text:
    model, how, estimate = fit.model, fit.outcome, fit.estimate
    iterations = estimate.trace[-1][0] if estimate.trace else 0
    basis = "posterior means" if how.method in BAYESIAN else "REML" if model.reml else "ML"
    status = f"converged in {iterations} iterations"
    if how.method == "fixed":
        status = "variances as given"
    elif not estimate.converged:
        status = f"DID NOT CONVERGE in {iterations} iterations"
    kind = "Mixed" if model.liability is None else "Threshold"
    lines = [
        f"{kind} model for {', '.join(model.traits)}: {model.n:,} records, {basis}",
        f"Method {how.method}, engine {how.engine} ({how.reason}); {status}",
    ]
    if model.liability is not None:
        counts = np.unique(model.response, return_counts=True)[1]
        classes = ", ".join(map("{} ({:,})".format, class_labels(model.response), counts))
        lines.append(f"Classes: {classes}; every figure is on the scale of the liability")
    if not np.isnan(estimate.loglik):
        aic, bic = fit.criterion(2), fit.criterion(np.log(model.n))
        lines.append(f"Log-likelihood {estimate.loglik:.4f}, AIC {aic:.2f}, BIC {bic:.2f}")
    sizes = [
        f"{term.name} ({len(term.recorded):,} of {term.q:,})"
        for term in model.terms
        if (term.coding and not term.is_error) or term.Z_given is not None
    ]
    lines += [f"Levels with records: {', '.join(sizes)}"] * bool(sizes)
    variances = fit.variance_table()
    notes = np.where(variances["boundary"], "at boundary", np.where(fit.outcome.free, "", "fixed"))
    lines += _section("Variance components", variances.drop(columns="boundary").assign(note=notes))
    caution = model.doubt or parent_caution(model)
    if (genetic := [term.name for term in model.terms if term.genetic]) and not caution:
        lines += _section(
            f"Heritability (genetic terms: {', '.join(genetic)})", fit.heritability_table()
        )
    lines += _section("Fixed effects", fit.fixed_table())
    if said := list(dict.fromkeys(filter(None, [*fit.warnings, caution]))):
        lines += ["", "Warnings"]
        lines += [
            textwrap.fill(w, 96, initial_indent="  - ", subsequent_indent="    ") for w in said
        ]
    return Text("\n".join(lines))


def plot_trace(fit: FittedModel, path: PathLike | None) -> "Figure":
    from matplotlib.figure import Figure

    trace = fit.trace_table()
    figure = Figure(figsize=(7, 5), layout="constrained")
    has_likelihood = bool(trace["loglik"].notna().any())
    axes = figure.subplots(1 + has_likelihood, 1, sharex=True, squeeze=False)[:, 0]
    marker = "." if len(trace) < 100 else ""
    if has_likelihood:
        axes[0].plot(trace["iteration"], trace["loglik"], marker=marker, color="black")
        axes[0].set_ylabel("log-likelihood")
    for at, name in enumerate(fit.model.names):
        axes[-1].plot(trace["iteration"], trace.iloc[:, at + 2], marker=marker, label=name)
    axes[-1].set(xlabel="iteration", ylabel="variance")
    axes[-1].legend(fontsize="small")
    status = "converged" if fit.estimate.converged else "did not converge"
    axes[0].set_title(f"{fit.outcome.method}: {status}")
    if path is not None:
        figure.savefig(path)
    return figure
