"""Genotypes in gpred's own files, so that a text file is parsed only once."""

from typing import Any

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.io.atomic import PathLike
from gpred.io.container import read_container, write_container

VERSION = 1
_FIELDS = ("ploidy", "format", "coding", "skipped")
_COLUMNS = ("counted", "other", "chromosome", "position")


def pack_genotypes(genotypes: Genotypes, prefix: str) -> tuple[dict[str, Any], dict[str, Any]]:
    meta = {name: getattr(genotypes, name) for name in _FIELDS} | {"guessed": genotypes._guessed}
    arrays = {"ids": genotypes.ids, "markers": genotypes.markers.index, "calls": genotypes._calls}
    arrays |= {name: genotypes.markers[name] for name in _COLUMNS}
    return meta, {prefix + name: np.asarray(array) for name, array in arrays.items()}


def unpack_genotypes(meta: dict[str, Any], arrays: dict[str, Any], prefix: str) -> Genotypes:
    names = pd.Index(arrays[prefix + "markers"], dtype=object, name="marker")
    return Genotypes(
        pd.Index(arrays[prefix + "ids"], dtype=object),
        marker_table(names, **{name: arrays[prefix + name] for name in _COLUMNS}),
        arrays[prefix + "calls"],
        **{name: meta[name] for name in _FIELDS},
        _guessed=meta["guessed"],
    )


def store_genotypes(genotypes: Genotypes, path: PathLike) -> None:
    write_container(path, "genotypes", VERSION, *pack_genotypes(genotypes, ""))


def load_genotypes(path: PathLike) -> Genotypes:
    _, meta, arrays = read_container(path, "genotypes", VERSION)
    return unpack_genotypes(meta, arrays, "")
