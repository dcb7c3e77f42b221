"""Which format a file of genotypes is in, and so which module reads it."""

import gzip
import re
from contextlib import suppress

from gpred.data.coding_checks import check_spelled_ploidy
from gpred.data.genotype_matrix import Genotypes
from gpred.data.genotypes import as_genotypes
from gpred.data.raw_calls import Reading
from gpred.errors import InputError
from gpred.io import bcf, container, pgen, plink
from gpred.io.atomic import PathLike
from gpred.io.axiom import read_axiom
from gpred.io.blupf90 import looks_like_blupf90, read_blupf90
from gpred.io.compression import DAMAGE
from gpred.io.dart import read_dart
from gpred.io.genotype_file import GenotypeFile
from gpred.io.genotype_store import load_genotypes
from gpred.io.genotype_text import read_delimited
from gpred.io.hapmap import read_hapmap
from gpred.io.illumina import read_full_data, read_illumina
from gpred.io.kasp import read_kasp
from gpred.io.long_calls import read_long
from gpred.io.plink_text import read_ped, read_raw, read_tped, read_traw
from gpred.io.rqtl import read_rqtl
from gpred.io.tassel import read_numeric
from gpred.io.text import open_binary
from gpred.io.vcf import is_vcf, read_vcf

FORMATS = ("table", "vcf", "bed", "blupf90", "gpred", "dart", "alleles")
# Each gives None for a file that is not its own. The first go by the lines above the header.
_BY_FIRST_LINES = (read_illumina, read_numeric, read_kasp, read_rqtl, read_dart)
_BY_HEADER = (read_raw, read_traw, read_hapmap, read_axiom, read_full_data, read_long)


def main_file(path: PathLike, stated: str | None) -> tuple[PathLike, str | None]:
    """The file that holds the calls, and its kind if that is stated or plain from its start."""
    name, *companions = plink.fileset(path)
    if name.endswith(".bgen"):
        raise InputError(
            f"{path} must first be converted, with plink2 --bgen FILE ref-first --make-pgen."
        )
    path = name if companions else path
    with open_binary(path) as file:
        start = file.read(len(container.MAGIC))
        if start.startswith(b"\x1f\x8b"):
            file.seek(0)
            with suppress(*DAMAGE):  # The text reader says that it is damaged.
                start = gzip.GzipFile(fileobj=file).read(len(bcf.MAGIC))
    if start.startswith(bcf.MAGIC):
        return path, "bcf"
    if start.startswith(plink.MAGIC):
        return path, "pgen" if start[2:3] in pgen.MODES else "bed"
    ending = re.search(r"\.(bed|pgen|gpred)$|\.(t?ped)(\.\w{2,3})?$", name)
    found = "gpred" if start == container.MAGIC else ending and (ending[1] or ending[2])
    return path, stated or found


def read_binary(
    path: PathLike, kind: str | None, reading: Reading, field: str | None
) -> Genotypes | None:
    if kind == "bcf":
        return bcf.read_bcf(path, reading, field)
    if kind == "pgen":
        stored = pgen.read_pgen(path, field)
    elif kind in ("bed", "gpred"):
        stored = plink.read_bed(path) if kind == "bed" else load_genotypes(path)
    else:
        return None
    check_spelled_ploidy({stored.ploidy}, reading)
    return as_genotypes(stored, ploidy=reading.ploidy, coding=reading.coding)


def read_text(file: GenotypeFile, field: str | None) -> Genotypes:
    if file.format in ("ped", "tped"):
        return read_ped(file) if file.format == "ped" else read_tped(file)
    plain = file.format is None and file.text.sheet is None
    first = next(file.text.lines(), (1, b""))[1] if plain else b""
    if file.format == "vcf" or is_vcf(first):
        return read_vcf(file.path, file.text.lines(), file.reading, field)
    if file.format == "blupf90" or looks_like_blupf90(first):
        return read_blupf90(file.path, file.text.lines(), file.reading)
    for read in _BY_FIRST_LINES:
        if (genotypes := read(file)) is not None:
            return genotypes
    layout, lines = file.text.table()
    for read_rows in _BY_HEADER:
        if (genotypes := read_rows(file, layout, lines)) is not None:
            return genotypes
    return read_delimited(file, layout, lines)
