"""The program that reads BCF and .pgen files, in a process of its own.

Their libraries are written in C, where a damaged file may end the process rather than raise an
error. So they run here, under a limit on memory, and write what they read to standard output.
"""

import json
import resource
import sys
from contextlib import suppress


def bcf(path: str) -> None:
    """The file as the text of a VCF."""
    from cyvcf2 import VCF

    file = VCF(path, lazy=True)
    sys.stdout.buffer.write(file.raw_header.encode())
    for site in file:
        sys.stdout.buffer.write(str(site).encode())


def pgen(path: str, pvar: str, samples: int, dosages: bool) -> None:
    """For each run of variants, a line of JSON and then those with two alleles as an array."""
    import numpy as np
    import pgenlib

    variants = pgenlib.PvarReader(pvar.encode())
    file = pgenlib.PgenReader(path.encode(), raw_sample_ct=samples, pvar=variants)
    count, step = variants.get_variant_ct(), max(2**20 // samples, 1)
    if file.get_variant_ct() != count:
        raise ValueError(f"it has {file.get_variant_ct():,} variants, and {pvar} {count:,}")
    for start in range(0, count, step):
        run = range(start, min(start + step, count))
        kept = np.array([at for at in run if variants.get_allele_ct(at) == 2], dtype=np.uint32)
        calls = np.empty((len(kept), samples), np.float32 if dosages else np.int8)
        if len(kept):
            (file.read_dosages_list if dosages else file.read_list)(kept, calls)
        if np.array_equal(whole := calls.astype(np.int8), calls):
            calls = whole
        sites = [
            [
                variants.get_variant_chrom(at).decode(),
                variants.get_variant_pos(at),
                variants.get_variant_id(at).decode(),
                *(variants.get_allele_code(at, allele).decode() for allele in (0, 1)),
            ]
            for at in kept.tolist()
        ]
        about = json.dumps([sites, len(run) - len(kept), calls.dtype.str])
        sys.stdout.buffer.writelines([about.encode(), b"\n", calls.tobytes()])


if __name__ == "__main__":
    sys.path, memory, kind, *arguments = json.loads(sys.argv[1])
    for name, most in {"RLIMIT_AS": memory, "RLIMIT_CORE": 0}.items():
        with suppress(ValueError, OSError):  # A lower limit is in force, or the system has none.
            resource.setrlimit(getattr(resource, name), (most, most))
    if kind == "bcf":
        bcf(*arguments)
    else:
        pgen(*arguments)
