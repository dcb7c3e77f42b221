"""Running one step, and what all steps share: their warnings, and how results are written."""

import json
import math
import sys
import warnings
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gpred.errors import GpredError, GpredWarning, advising
from gpred.io.atomic import atomic
from gpred.study import stamps
from gpred.study.advice import as_keys
from gpred.study.graph import Spec

if TYPE_CHECKING:
    import pandas as pd

_MODULES = {
    "inputs": ("example_data", "quality_control", "kernel_part", "kernel"),
    "fits": ("fit", "predict"),
    "association": ("association_part", "association"),
    "crossing": ("crossing",),
    "first_stage": ("trial_means",),
    "validation": ("fold_batch", "cross_validate", "compare_models"),
    "simulation": ("replicate_batch", "lmer_data", "simulation_summary"),
    "report": ("report",),
}
WARNINGS: list[str] = []  # Of this process, in order.


def show_warnings() -> None:
    """Print each warning once, without a line of source, and keep gpred's own for the summaries."""

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if str(message) not in WARNINGS:
            WARNINGS.extend([str(message)] * issubclass(category, GpredWarning))
            print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    warnings.simplefilter("always", GpredWarning)


def run_step(spec: Spec) -> None:
    module = next(name for name, steps in _MODULES.items() if spec["step"] in steps)
    try:
        Path(spec["stamp"]).unlink(missing_ok=True)
        with advising(partial(as_keys, about=spec["step"])):
            getattr(import_module(f"gpred.study.steps.{module}"), spec["step"])(spec)
        stamps.write_stamp(spec)
    except Exception as error:
        stamps.record_failure(spec, str(error) if isinstance(error, GpredError) else repr(error))
        raise


def _plain(value: object) -> object:
    """JSON has no NaN and no NumPy."""
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(path: str | Path, summary: Spec) -> None:
    with atomic(path) as file:
        json.dump(_plain({**summary, "warnings": WARNINGS}), file, indent=2, ensure_ascii=False)
        file.write("\n")


def write_tables(folder: str | Path, tables: Mapping[str, "pd.DataFrame | None"]) -> None:
    """A table that is None is one that this job no longer makes, so any old copy goes."""
    from gpred.io.table import write_table

    for name, table in tables.items():
        if table is None:
            Path(folder, f"{name}.tsv").unlink(missing_ok=True)
        else:
            write_table(table, Path(folder, f"{name}.tsv"), digits=12)


def versions() -> dict[str, str]:
    import numpy
    import pandas
    import scipy

    import gpred

    own = {module.__name__: module.__version__ for module in (gpred, numpy, scipy, pandas)}
    return {"python": sys.version.split()[0], **own}
