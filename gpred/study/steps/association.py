"""The association scan of a saved fit, whole or joined from runs of markers."""

from pathlib import Path

import numpy as np
import pandas as pd

import gpred
from gpred.engines.spectral.cache import shared_spectra
from gpred.fitting.association.scan import LEVEL, overview
from gpred.io.container import read_container, write_container
from gpred.study.graph import Spec
from gpred.study.steps.running import WARNINGS, write_summary, write_tables

_KIND, _VERSION = "scan", 1


def _scan(spec: Spec, part: tuple[int, int]) -> pd.DataFrame:
    fit, genotypes = gpred.load_fit(spec["fit"]), gpred.read_genotypes(spec["genotypes"])
    # The parts share one eigendecomposition, unless each chromosome has its own.
    shared = part[1] > 1 and not spec["scan"].get("leave_chromosome_out")
    with shared_spectra(Path(spec["work"], "spectra") if shared else None):
        return fit.association(genotypes, **spec["scan"], part=part)


def association_part(spec: Spec) -> None:
    table = _scan(spec, tuple(spec["part"]))
    arrays = {name: values.to_numpy() for name, values in table.reset_index().items()}
    meta: Spec = {"attrs": {key: table.attrs[key] for key in ("df", "individuals", "converged")}}
    meta |= {"warnings": WARNINGS, "columns": list(arrays)}
    write_container(spec["target"], _KIND, _VERSION, meta, {str(k): v for k, v in arrays.items()})


def association(spec: Spec) -> None:
    if spec["parts"]:
        parts = [read_container(file, _KIND, _VERSION)[1:] for file in spec["parts"]]
        WARNINGS[:] = dict.fromkeys(text for meta, _ in parts for text in meta["warnings"])
        columns, attrs = parts[0][0]["columns"], parts[0][0]["attrs"]
        table = pd.DataFrame({c: np.concatenate([own[c] for _, own in parts]) for c in columns})
    else:
        found = _scan(spec, (0, 1))
        table, attrs = found.reset_index(), found.attrs
    results = {}
    for trait in spec["traits"]:
        p = (table[table["trait"] == trait] if "trait" in table else table)["p"].to_numpy()
        results[trait] = overview(p) | ({"threshold": t} if (t := spec["threshold"]) else {})
        results[trait]["significant"] = int((p < results[trait]["threshold"]).sum())
    if not attrs["converged"]:
        table = table.assign(converged=False)
    write_tables(Path(spec["target"]).parent, {"association": table})
    summary = {"model": spec["name"], "scan": spec["scan"], "traits": results}
    summary |= {key: attrs[key] for key in ("df", "individuals")}
    write_summary(spec["target"], summary | {"level": None if spec["threshold"] else LEVEL})
