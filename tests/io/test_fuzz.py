"""Whatever is done to a file, reading it gives a result that can be used, or gpred's own error."""

import bz2
import copy
import gzip
import io
import json
import lzma
import struct
import zipfile
import zlib

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.kernels.kronecker import KroneckerKernel
from tests.io import services

pytestmark = pytest.mark.filterwarnings("ignore")

TABLE = b'id,site,y\n007,"a, b",5.25\nL2,K\xc3\xb6ln,-1\nL3,c,NA\nL4,c,1e3\n'
SITE = b"1\t%d\t.\tA\tG\t.\t.\t.\tGT:DS\t0/1:1\t1|1:1.9\t./.:.\n"
HAPMAP = b"rs# alleles chrom pos strand assembly center prot assay panel QC a b\n"
BED = {
    ".bed": b"l\x1b\1\x1b\x38",
    ".bim": b"1 m1 0 5 A G\n1 m2 0 9 C T\n",
    ".fam": b"f a 0 0 0 -9\nf b 0 0 0 -9\nf c 0 0 0 -9\nf d 0 0 0 -9\n",
}


def zipped(method):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("t"), TABLE, method)
    return file.getvalue()


SAMPLES = {
    "table": ("table", TABLE),
    "semicolons": ("table", b"Title\nid;y;z\na;1,5;1.234,5\nb;2;3\n"),
    "spaces": ("table", b'"y" "z"\n"a" 1 2\n"b" 3 4\n'),
    "utf16": ("table", TABLE.decode().encode("utf-16")),
    "gzip": ("table", gzip.compress(TABLE, mtime=0)),
    "bzip2": ("table", bz2.compress(TABLE)),
    "xz": ("table", lzma.compress(TABLE)),
    "zip": ("table", zipped(zipfile.ZIP_DEFLATED)),
    "zip-bzip2": ("table", zipped(zipfile.ZIP_BZIP2)),
    "pedigree": ("pedigree", b"id,sire,dam,year\na,0,0,2001\nb,a,0,2002-01-01\nc,a,b,\n"),
    "dosages": ("genotypes", b"id,m1,m2,m3\na,0,1,2\nb,2,NA,0.5\nc,1,1,0\n"),
    "centred": ("genotypes", b"marker,chr,pos,a,b,c\nm1,1,5,-1,0,1\nm2,1,9,1,0,0\n"),
    "letters": ("genotypes", b"id\tm1\tm2\na\tAA\tC/T\nb\tAG\t--\nc\tR\tTT\n"),
    "raw": ("genotypes", b"FID IID PAT MAT SEX PHENOTYPE m_A n_C(/T)\nf a 0 0 0 -9 0 2\n"),
    "hapmap": ("genotypes", HAPMAP + b"m A/G 1 5 + . . . . . . A R\nn +/- 1 9 + . . . . . . + 0\n"),
    "vcf": (
        "genotypes",
        b"##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\n"
        + (SITE % 1 + SITE % 2),
    ),
    "blupf90": ("genotypes", b"a 01250\nb 21012\n"),
    "blupf90-fractions": ("genotypes", b"a 0.501.00\nb 2.000.25\n"),
    "bed": ("genotypes", BED),
    "square": ("kernel", b"id,a,b,c\na,1,0.5,0\nb,0.5,1,0\nc,0,0,1\n"),
    "triples": ("kernel", b"a a 1\nb a 0.5\nb b 1\nc c 1\n"),
    "grm": ("kernel", {".grm": b"1 1 9 1\n2 1 9 0.5\n2 2 9 1\n", ".grm.id": b"f a\nf b\n"}),
    "grm-binary": ("kernel", {".grm.bin": struct.pack("<3f", 1, 0.5, 1), ".grm.id": b"a\nb\n"}),
}
FEW = services.dosages(n=4, m=3)
SAMPLES |= {
    name: ("genotypes", write(FEW).encode())
    for name, write in services.WRITERS.items()
    if name != "axiom"
}
SAMPLES |= {
    "axiom": ("genotypes", b"#%call-code-1=AC:6:2\nprobeset_id\ta.CEL\tb.CEL\nm\t-1\t2\nn\t6\t0\n"),
    "statistics": (
        "genotypes",
        b"marker,x,a,b,c\ntype,real,int,int,int\nm,0.25,0,1,2\nn,0.5,2,0,0\no,0.1,1,1,2\n",
    ),
    "depths": ("genotypes", SAMPLES["vcf"][1].replace(b"DS", b"DP").replace(b"1.9", b"0")),
    "blupf90-spaced": ("genotypes", b"a 0.50 1.00\nb 2.00 0.25\n"),
    "traw": ("genotypes", b"CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\t0_a\t0_b\n1\tm\t0\t5\tA\tG\t0\t2\n"),
    "ped": (
        "genotypes",
        {".ped": b"f a 0 0 0 -9 A G C C\nf b 0 0 0 -9 0 0 T C\n", ".map": b"1 m 0 5\n1 n 0 9\n"},
    ),
    "tped": ("genotypes", {".tped": b"1 m 0 5 AG GG 00 AA\n", ".tfam": BED[".fam"]}),
    "parquet": ("table", pd.DataFrame({"id": ["a", "b"], "y": [1.5, None]}).to_parquet()),
    "field-book": (
        "table",
        b"plot,trait,value,timestamp\n1,y,5,t1\n1,z,a,t2\n2,y,6,t3\n1,y,7,t4\n",
    ),
    "notes": ("table", b"id,y,z\n,cm,%\nL1,1,2\nL2,3,#REF!\nL3,5,4\nMean,3,3\n"),
    "tassel-traits": ("table", b"<Trait>\ty\ty\n<Header name=env>\tA\tB\na\t1\t2\nb\t3\tNA\n"),
    "tassel-phenotypes": ("table", b"<Phenotype>\ntaxa\tdata\nTaxa\ty\na\t1\nb\t2\n"),
    "pedigree-no-header": (
        "pedigree",
        b"f 1 0 0 1 -9\nf 2 0 0 2 -9\nf 3 1 2 1 -9\nf 4 1e+05 3 1 -9\n",
    ),
    "tassel-kinship": ("kernel", b"##Matrix_Type=IBS\n3\na\t1\t0.5\t0\nb\t0.5\t1\t0\nc\t0\t0\t1\n"),
    "giv": ("kernel", {".giv": b"!LDET 1\n1 1 1.5\n2 1 -0.5\n2 2 1.5\n3 3 1\n"}),
    "dense-grm": ("kernel", {".grm": b"1\n0.5 1\n0 0 1\n"}),
}
# Each of these is read in a process of its own, which takes a moment to start.
BCF_HEADER = (
    b"##fileformat=VCFv4.2\n##contig=<ID=1>\n"
    b'##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\n\0"
)
BCF_SITE = struct.pack("<2I3ifHHI", 31, 7, 0, 4, 1, 9, 0, 2, 2 + 2**24)
BCF_SITE += b"\x17m\x17A\x17G\0" + b"\x11\1\x21\2\4\4\4"
APART = {
    "bcf": (
        "genotypes",
        b"BCF\2\2" + struct.pack("<I", len(BCF_HEADER)) + BCF_HEADER + BCF_SITE * 9,
    ),
    "pgen": (
        "genotypes",
        {
            ".pgen": b"l\x1b\2" + struct.pack("<II", 2, 4) + b"\x40\x1b\x24",
            ".pvar": b"#CHROM\tPOS\tID\tREF\tALT\n1\t5\tm\tA\tG\n1\t9\tn\tC\tT\n",
            ".psam": b"#IID\tSEX\na\t1\nb\t1\nc\t2\nd\t2\n",
        },
    ),
}
SAMPLES |= APART
PIECES = [
    *(bytes([byte]) for byte in b"\n\r\t ,;|\"'#:/.-_0129AN\0\xff\x1a\x1c"),
    *(b"", b'""', b"\n\n", b"1e999", b"9" * 25, b"nan", b"sep=;\n", b"\xc2\xa0", b"\xef\xbb\xbf"),
]


def mutated(content, rng):
    for _ in range(rng.integers(1, 4)):
        start, piece = rng.integers(len(content) + 1), PIECES[rng.integers(len(PIECES))]
        end = start + rng.choice([0, 1, 1, 2, 8, 30, 999])
        content = [
            content[:start] + piece + content[end:],
            content[:start] + piece + content[start + len(piece) :],
            content[:end] + content[start:],
            content.replace(content[start : start + 1], piece),
            content[start:],
        ][rng.choice(5, p=[0.4, 0.3, 0.1, 0.15, 0.05])]
    return content


@pytest.mark.slow
@pytest.mark.parametrize("sample", SAMPLES)
def test_mutated_files(tmp_path, sample, trials=40):
    (reader, files), rng = SAMPLES[sample], np.random.default_rng(0)
    files, read = files if isinstance(files, dict) else {"": files}, f"read_{reader}"
    endings, refused = list(files), 0
    for trial in range(trials // 6 if sample in APART else trials):
        chosen = endings[trial % len(endings)]
        for ending, content in files.items():
            content = mutated(content, rng) if trial and ending == chosen else content
            (tmp_path / f"file{ending}").write_bytes(content)
        try:
            result = getattr(gpred, read)(tmp_path / f"file{endings[0]}")
        except gpred.GpredError:
            refused += 1
            assert trial, "the sample itself must be sound"
        else:
            assert len(result if reader == "table" else result.to_frame()) == len(result)
    assert refused


def test_a_row_of_one_no_break_space_among_triples(tmp_path):
    (path := tmp_path / "k").write_bytes(b"a a 1\nb a 0.5 c 1\n\xc2\xa0")
    with pytest.raises(gpred.InputError, match="line 2"):
        gpred.read_kernel(path)


CALLS = gpred.as_genotypes(np.random.default_rng(0).binomial(2, 0.5, (5, 30)), list("abcde"))
PEDIGREE = pd.DataFrame({"id": list("abcdef"), "sire": list("000aab"), "dam": list("000bcd")})
STORED = {
    "genotypes": lambda: CALLS,
    "genomic": lambda: gpred.a_mat(CALLS, weights=np.arange(30)),
    "marker": lambda: gpred.marker_kernel(CALLS),
    "kronecker": lambda: KroneckerKernel(gpred.as_kernel(np.eye(2)), gpred.as_kernel(np.eye(3))),
    "single-step": lambda: gpred.single_step_kernel(PEDIGREE, gpred.a_mat(CALLS)),
}
VALUES = [None, -1, 0, 3, 2**70, 1.5, "x", "text", "<i4", "|O", [], [10**12, 0], [[1]], {}, ...]


def places(node, route=()):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield (*route, key)
        if isinstance(node[key], dict | list):
            yield from places(node[key], (*route, key))


@pytest.mark.parametrize("kind", STORED)
def test_stored_files_that_lie_under_a_right_checksum(tmp_path, kind, trials=150):
    noun, path = "genotypes" if kind == "genotypes" else "kernel", tmp_path / "file.gpred"
    getattr(gpred, f"write_{noun}")(STORED[kind](), path)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    start = 24 + struct.unpack("<Q", whole[16:24])[0]
    sound = json.loads(whole[24:start])
    for entry in sound["arrays"].values():
        del entry["crc32"]
    routes = list(places(sound))
    for trial in range(trials):
        node = contents = copy.deepcopy(sound)
        body = bytearray(whole[start:])
        if trial % 3:
            *route, last = routes[rng.integers(len(routes))]
            for key in route:
                node = node[key]
            node[last] = VALUES[rng.integers(len(VALUES))]
            if node[last] is ...:
                del node[last]
        else:
            entry = rng.choice(list(sound["arrays"].values()))
            body[entry["offset"] + rng.integers(entry["bytes"])] = rng.choice([3, 49, 127, 255])
        header = json.dumps(contents).encode()
        header += b" " * (-(24 + len(header)) % 64)
        path.write_bytes(
            whole[:12] + struct.pack("<IQ", zlib.crc32(header), len(header)) + header + body
        )
        try:
            result = getattr(gpred, f"read_{noun}")(path)
            assert len(result.to_frame()) == len(result.ids)
            assert noun == "kernel" or result.description
        except gpred.InputError:
            refused += 1
    assert refused > trials / 3
