"""PLINK 2's files, read by pgenlib: .pgen with its .pvar and .psam. The ALT allele is counted."""

import json
import os
from collections import deque

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.data.call_store import smallest_store, stack
from gpred.data.genotype_matrix import Genotypes, marker_table
from gpred.errors import InputError, warn
from gpred.io.atomic import PathLike
from gpred.io.extras import converted, require_extra
from gpred.io.plink import fileset, marker_names, read_fields, sample_ids
from gpred.io.text import numbered_lines, open_binary, text_blocks

MODES = (b"\x02", b"\x03", b"\x04", b"\x10", b"\x11")  # The third byte, where a .bed file has 1.


def read_pgen(path: PathLike, field: str | None) -> Genotypes:
    """Dosages where the file has them, or only its hard calls if ``field`` is GT."""
    require_extra("pgen", "pgenlib", path)
    _, pvar, psam = fileset(path, ".pgen")
    ids = _read_psam(psam)
    with open_binary(path), open_binary(pvar):
        deque(() if pvar.endswith(".zst") else text_blocks(pvar), 0)  # It is within the limits.
    sites: list[list] = []
    blocks, skipped, size = [], 0, 0
    with converted("pgen", path, os.path.abspath(pvar), len(ids), field != "GT") as stream:
        for line in stream:
            own, others, dtype = json.loads(line)
            data = stream.read(len(own) * len(ids) * np.dtype(dtype).itemsize)
            calls = np.frombuffer(data, dtype).reshape(len(own), len(ids))
            absent = np.int8(-1) if calls.dtype == np.int8 else np.nan
            blocks.append(smallest_store(np.where(calls < 0, absent, calls), 2))
            sites += own
            skipped += others
            size += blocks[-1].nbytes + 400 * len(own)
            require_memory(2.0 * size, f"Reading {path}", "Convert it with plink2 --make-bed.")
    if not sites:
        raise InputError(f"{path} has no variant with two alleles. Split them with bcftools norm.")
    if skipped:
        warn(f"{path}: {skipped:,} variants have more than two alleles and were skipped.")
    chromosomes, places, names, other, counted = map(list, zip(*sites, strict=True))
    markers = marker_table(
        marker_names(names, chromosomes, np.array(places)),
        counted=["" if allele == "." else allele for allele in counted],
        other=["" if allele == "." else allele for allele in other],
        chromosome=chromosomes,
        position=places,
    )
    counts = {"with more than two alleles": skipped} if skipped else {}
    calls = stack(blocks, len(ids))
    return Genotypes(ids, markers, calls, format="PLINK .pgen files", skipped=counts)


def _read_psam(path: str) -> pd.Index:
    """A file without a header is laid out as a .fam file is."""
    lines = [line.decode() for _, line in numbered_lines(path)]
    headers = [at for at, line in enumerate(lines) if line.startswith(("#FID", "#IID"))]
    if not headers:
        families, individuals, *_ = read_fields(path, (6, 5))
        return sample_ids(families, individuals, path)
    names = lines[headers[0]][1:].split()
    rows = [line.split() for line in lines[headers[0] + 1 :]]
    if "IID" not in names or not rows or min(map(len, rows)) < len(names):
        raise InputError(f"{path} lacks samples, or some of their columns. Export it again.")
    return sample_ids([row[0] for row in rows], [row[names.index("IID")] for row in rows], path)
