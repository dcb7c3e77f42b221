"""BCF files. cyvcf2 spells them out, so that they are checked just as a VCF file is."""

from collections import deque
from dataclasses import replace
from functools import partial

from gpred.data.genotype_matrix import Genotypes
from gpred.data.raw_calls import Reading
from gpred.io.atomic import PathLike
from gpred.io.compression import unpacked_blocks
from gpred.io.extras import converted, require_extra
from gpred.io.text import lines_in, open_binary, whole_lines
from gpred.io.vcf import read_vcf

MAGIC = b"BCF\2"


def read_bcf(path: PathLike, reading: Reading, field: str | None) -> Genotypes:
    require_extra("bcf", "cyvcf2", path)
    with open_binary(path) as file:
        deque(unpacked_blocks(file, path), 0)  # It is whole, and within the limits.
    with converted("bcf", path) as text:
        blocks = whole_lines(iter(partial(text.read, 2**22), b""), path)
        genotypes = read_vcf(path, lines_in(blocks), reading, field)
    return replace(genotypes, format=genotypes.format.replace("VCF", "BCF"))
