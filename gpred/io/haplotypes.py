"""The two haplotypes of each individual of a phased VCF."""

from collections import Counter
from dataclasses import replace

import numpy as np

from gpred.data.call_store import smallest_store, stack
from gpred.data.genotype_matrix import Genotypes
from gpred.errors import InputError
from gpred.io.atomic import PathLike
from gpred.io.genotypes import read_genotypes
from gpred.io.text_file import TextFile
from gpred.io.vcf import batches, is_vcf


def read_haplotypes(path: PathLike) -> tuple[Genotypes, Genotypes]:
    """Read the phased calls of diploids, for ``Fit.usefulness``.

    Parameters
    ----------
    path : str or path
        A VCF, perhaps compressed, in which every heterozygous call is phased, as 0|1 or 1|0. The
        phase is taken to hold along each whole chromosome.

    Returns
    -------
    tuple of Genotypes
        Everyone's first and second haplotype, each doubled into the dosages of an inbred line.

    Examples
    --------
    >>> import gpred
    >>> from pathlib import Path
    >>> rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT A B", "1 9 m1 C T . . . GT 0|1 1|0"]
    >>> _ = Path("phased.vcf").write_text("\\n".join(rows).replace(" ", "\\t") + "\\n")
    >>> gpred.read_haplotypes("phased.vcf")[0].to_frame()
    marker   m1
    A       0.0
    B       2.0
    """
    text = TextFile(path, None, None)
    if not is_vcf(next(text.lines(), (0, b""))[1]):
        raise InputError(f"{path} is not a VCF in text, which phased calls are read from.")
    genotypes, lines = read_genotypes(path, field="GT"), text.lines()
    if genotypes.ploidy != 2:
        raise InputError(f"{path} has ploidy {genotypes.ploidy}. Phases are read for diploids.")
    next(line for _, line in lines if line.startswith(b"#CHROM"))
    n, sides = len(genotypes), (list[np.ndarray](), list[np.ndarray]())
    for batch in batches(path, lines, n, "GT", Counter()):
        codes, words = batch.fields(n)["GT"]
        words = [word.lstrip("/|") for word in words]
        if (unphased := np.isin(words, ["0/1", "1/0"])[codes]).any():
            row, column = np.argwhere(unphased)[0]
            raise InputError(
                f"{path}, line {batch.numbers[row]:,}: the call of {genotypes.ids[column]!r} is "
                "not phased. Phase the file first, with a program such as Beagle."
            )
        for blocks, end in zip(sides, (0, -1), strict=True):
            doubled = np.array([-1 if "." in w else 2 * int(w[end]) for w in words], dtype=np.int8)
            blocks.append(smallest_store(doubled[codes], 2))
    first, second = (replace(genotypes, _calls=stack(own, n), coding="binary") for own in sides)
    return first, second
