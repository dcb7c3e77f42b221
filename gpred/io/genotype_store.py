"""Genotypes in gpred's own files, so that a text file is parsed only once."""

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes, calls_of, marker_table
from gpred.data.raw_calls import CODINGS
from gpred.io.atomic import PathLike
from gpred.io.container import (
    Arrays,
    Meta,
    read_container,
    require,
    stored_array,
    unpacking,
    write_container,
)

VERSION = 1
_FIELDS = ("ploidy", "format", "coding", "skipped")
_COLUMNS = ("counted", "other", "chromosome", "position")


def pack_genotypes(genotypes: Genotypes, prefix: str) -> tuple[Meta, Arrays]:
    calls = calls_of(genotypes)
    meta = {name: getattr(genotypes, name) for name in _FIELDS} | {"guessed": calls.guessed}
    arrays = {"ids": genotypes.ids, "markers": genotypes.markers.index, "calls": calls.array}
    arrays |= {name: genotypes.markers[name] for name in _COLUMNS}
    return meta, {prefix + name: np.asarray(array) for name, array in arrays.items()}


def unpack_genotypes(meta: Meta, arrays: Arrays, prefix: str) -> Genotypes:
    ids, names = (stored_array(arrays, prefix + name, "O") for name in ("ids", "markers"))
    n, m, ploidy = len(ids), len(names), meta["ploidy"]
    kinds = dict.fromkeys(_COLUMNS, "O") | {"position": "i"}
    columns = {name: stored_array(arrays, prefix + name, kinds[name], (m,)) for name in _COLUMNS}
    dtype = arrays[prefix + "calls"].dtype
    require(type(ploidy) is int and 1 <= ploidy <= 100, "its ploidy is impossible")
    require(dtype in (np.uint8 if ploidy == 2 else np.int8, float), "its calls have the wrong type")
    require(meta["coding"] in CODINGS and isinstance(meta["format"], str), "its coding is unknown")
    require(all(type(count) is int for count in meta["skipped"].values()), "a count is not whole")
    return Genotypes(
        pd.Index(ids, dtype=object),
        marker_table(pd.Index(names, dtype=object, name="marker"), **columns),
        stored_array(
            arrays, prefix + "calls", "iuf", (m, (n + 3) // 4 if dtype == np.uint8 else n)
        ),
        **{name: meta[name] for name in _FIELDS},
        _guessed=bool(meta["guessed"]),
    )


def store_genotypes(genotypes: Genotypes, path: PathLike) -> None:
    write_container(path, "genotypes", VERSION, *pack_genotypes(genotypes, ""))


def load_genotypes(path: PathLike) -> Genotypes:
    _, meta, arrays = read_container(path, "genotypes", VERSION)
    with unpacking(path):
        return unpack_genotypes(meta, arrays, "")
