"""A config's model set against its records: what a trial is, what is left out, what stands out."""

import re

import numpy as np
import pandas as pd

from gpred.errors import listing
from gpred.fitting.fitted import FittedModel
from gpred.fitting.records import record_table
from gpred.model.formula import formula_columns
from gpred.model.model import Model
from gpred.model.specs import as_names
from gpred.study.graph import Spec
from gpred.trials.cautions import design_cautions
from gpred.trials.overview import trial_table
from gpred.trials.plots import Plots

_PLACE = re.compile(r"env(iron(ment)?)?|loc(ation)?|site|year|season|trial", re.IGNORECASE)
_COLUMN_KEYS = ("factor", "by", "slopes", "unit", "spline", "ar1")
MOST_RECORDS = 1_000_000  # Beyond this, as in a national evaluation, single records are not judged.


def _parts(given: Spec) -> list[Spec]:
    """The sections of the residual and of the random terms."""
    residual = given.get("residual")
    return [*([residual] if isinstance(residual, dict) else []), *given["random"].values()]


def _used_columns(given: Spec, data: pd.DataFrame) -> list[str]:
    fixed = [name for text in given["fixed"].values() for name in formula_columns(text, list(data))]
    random = [
        name for own in _parts(given) for key in _COLUMN_KEYS for name in as_names(own.get(key))
    ]
    return list(dict.fromkeys([*fixed, *random, *as_names(given.get("weights"))]))


def plots_of(given: Spec, model: Model, data: pd.DataFrame) -> Plots:
    """By the config's ``environment`` and ``field``, or else by what its terms suggest."""
    splits = [own["by"] for own in _parts(given) if "by" in own]
    named = [name for name in _used_columns(given, data) if _PLACE.fullmatch(name)]
    grids = [as_names(own.get("ar1") or own.get("spline")) for own in _parts(given)]
    grid = sorted(
        next((own for own in grids if len(own) == 2), ()), key=lambda n: "col" in n.lower()
    )
    environment = given.get("environment") or next(iter(splits), named)
    return Plots(model, data, as_names(environment), as_names(given.get("field") or grid))


def cautions(given: Spec, plots: Plots, relatives: bool = True) -> list[str]:
    if plots.model.n > MOST_RECORDS:
        return []
    return design_cautions(plots, [*_used_columns(given, plots.data), *given["traits"]], relatives)


def record_tables(
    fit: FittedModel, plots: Plots, dropped: pd.DataFrame | None, rows: np.ndarray | None = None
) -> Spec:
    """``dropped`` has the outliers of an earlier fit, which this one is without. ``rows`` has the
    numbers of the fit's rows, if they are only some of the file's."""
    if fit.model.n > MOST_RECORDS or fit.outcome.engine == "iterative" or fit.model.liability:
        return dict.fromkeys(["records", "trials"]) | {"outliers": dropped}
    records = record_table(fit)
    if rows is not None:
        records["row"] = rows[fit.model.record]
    for at, (name, labels) in enumerate(plots.labels().items(), 2):
        records.insert(at, name, labels)
    outliers = records[records["outlier"]].assign(dropped=False)
    outliers = outliers.sort_values("studentised", key=np.abs, ascending=False, kind="stable")
    return {
        "records": records,
        "outliers": outliers if dropped is None else pd.concat([dropped, outliers]),
        "trials": trial_table(fit, plots) if plots.environment and plots.entry else None,
    }


def outlier_notes(outliers: pd.DataFrame | None) -> list[str]:
    """Those that stay in the fit are left to the report, since most real data have a few."""
    rows = () if outliers is None else outliers["row"][outliers["dropped"]].unique()
    where = f"data row{'s' * (len(rows) > 1)} " + listing(rows, 8).replace("'", "")
    note = f"Records that lie far from the rest were left out, as the config asks: {where}."
    return [note] * bool(len(rows))


def without(data: pd.DataFrame, outliers: pd.DataFrame) -> pd.DataFrame:
    """The table with those values missing, so that every row keeps its number."""
    data = data.copy()
    for trait, own in outliers.groupby("trait"):
        data[trait] = data[trait].mask(np.isin(np.arange(len(data)) + 1, own["row"]))
    return data
