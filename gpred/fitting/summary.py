"""A fit for a person to read: as text, and its iterations as a figure."""

import textwrap
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpred.fitting.heritability import parent_caution

if TYPE_CHECKING:
    from gpred.fitting.result import Fit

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


def summary(fit: "Fit") -> Text:
    # The text says itself that a fit did not converge, so its tables come from a quiet copy.
    _, quiet = fit._covariance, copy(fit)
    quiet.converged = True
    model = fit._model
    basis = "posterior means" if fit.method == "gibbs" else "REML" if fit.reml else "ML"
    status = f"converged in {fit.iterations} iterations"
    if fit.method == "fixed":
        status = "variances as given"
    elif not fit.converged:
        status = f"DID NOT CONVERGE in {fit.iterations} iterations"
    lines = [
        f"Mixed model for {', '.join(fit.traits)}: {model.n:,} records, {basis}",
        f"Method {fit.method}, engine {fit.engine} ({fit.reason}); {status}",
    ]
    if not np.isnan(fit.loglik):
        lines.append(f"Log-likelihood {fit.loglik:.4f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    sizes = [f"{term.name} ({len(term.recorded):,} of {term.q:,})" for term in model.terms]
    lines += [f"Levels with records: {', '.join(sizes)}"] * bool(sizes)
    variances = quiet.varcomp
    notes = np.where(variances["boundary"], "at boundary", np.where(fit._outcome.free, "", "fixed"))
    lines += _section("Variance components", variances.drop(columns="boundary").assign(note=notes))
    caution = model.doubt or parent_caution(model)
    if (genetic := fit.genetic_terms) and not caution:
        lines += _section(
            f"Heritability (genetic terms: {', '.join(genetic)})", quiet.heritability()
        )
    lines += _section("Fixed effects", quiet.fixed)
    if said := list(dict.fromkeys(filter(None, [*fit.warnings, caution]))):
        lines += ["", "Warnings"]
        lines += [
            textwrap.fill(w, 96, initial_indent="  - ", subsequent_indent="    ") for w in said
        ]
    return Text("\n".join(lines))


def plot_trace(fit: "Fit", path: Any) -> Any:
    from matplotlib.figure import Figure

    trace = fit.trace
    figure = Figure(figsize=(7, 5), layout="constrained")
    has_likelihood = bool(trace["loglik"].notna().any())
    axes = figure.subplots(1 + has_likelihood, 1, sharex=True, squeeze=False)[:, 0]
    marker = "." if len(trace) < 100 else ""
    if has_likelihood:
        axes[0].plot(trace["iteration"], trace["loglik"], marker=marker, color="black")
        axes[0].set_ylabel("log-likelihood")
    for at, name in enumerate(fit._model.names):
        axes[-1].plot(trace["iteration"], trace.iloc[:, at + 2], marker=marker, label=name)
    axes[-1].set(xlabel="iteration", ylabel="variance")
    axes[-1].legend(fontsize="small")
    axes[0].set_title(f"{fit.method}: {'converged' if fit.converged else 'did not converge'}")
    if path is not None:
        figure.savefig(path)
    return figure
