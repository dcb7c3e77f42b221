"""Memory limits and requests, the inputs of a job, and compiled code that nodes share."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gpred
from gpred import _resources
from gpred.study.config import prepare
from gpred.study.jobs import Plan
from gpred.study.sizing import need

MIB = 2**20


@pytest.fixture(autouse=True)
def outside_any_job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_resources, "_PROCESS", tmp_path)
    for name in [name for name in os.environ if name.startswith(("SLURM_", "GPRED_MEMORY"))]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("group", "root", "kind", "file", "none"),
    [
        ("0::", "/", "cgroup2 cgroup2 rw", "memory.max", "max"),
        ("4:cpu,memory:", "/", "cgroup cgroup rw,cpu,memory", "memory.limit_in_bytes", 2**63),
        ("0::/pod", "/pod", "cgroup2 none rw", "memory.max", "max"),
    ],
    ids=["v2", "v1", "container"],
)
def test_the_least_limit_above_the_job_counts(tmp_path, group, root, kind, file, none):
    Path("cgroup").write_text(f"7:pids:/other\n{group}/job/step/task\n")
    Path("mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/fs rw shared:9 - {kind}\n")
    limits = {"": none, "job": 300, "job/step": 400, "job/step/task": none, "other": 100}
    for folder, limit in limits.items():
        Path("fs", folder).mkdir()
        Path("fs", folder, file).write_text(f"{limit}\n")
    assert _resources.memory_limit() == 300


@pytest.mark.parametrize(
    "variables",
    [
        "MEM_PER_NODE=60",
        "MEM_PER_CPU=10 CPUS_ON_NODE=6 CPUS_PER_TASK=2",
        "MEM_PER_CPU=30 CPUS_PER_TASK=2 MEM_PER_NODE=0",
        "MEM_PER_GPU=20 GPUS_ON_NODE=3",
    ],
    ids=["node", "cpu", "task", "gpu"],
)
def test_each_way_that_slurm_gives_memory(monkeypatch, variables):
    for each in variables.split():
        monkeypatch.setenv(*f"SLURM_{each}".split("="))
    assert _resources.memory_limit() == 60 * MIB


@pytest.mark.parametrize("stated", ["lots", "inf", "nan", "-1"])
def test_a_stated_limit_must_be_a_size(monkeypatch, stated):
    monkeypatch.setenv("GPRED_MEMORY_GB", stated)
    with pytest.raises(gpred.InputError, match="GPRED_MEMORY_GB"):
        _resources.memory_limit()


@pytest.mark.parametrize(
    ("source", "name", "files"),
    [
        ("matrix", "k.rel.bin", "k.rel.bin k.rel.id"),
        ("matrix", "k.rel", "k.rel k.rel.id"),
        ("matrix", "k.grm", "k.grm k.grm.id"),
        ("matrix", "k.grm.gz", "k.grm.gz k.grm.id"),
        ("matrix", "k.grm.id", "k.grm.gz k.grm.id"),
        ("matrix", "k", "k.grm.bin k.grm.id"),
        ("genotypes", "g.fam", "g.bed g.bim g.fam"),
        ("genotypes", "g.1", "g.1.bed g.1.bim g.1.fam"),
        ("genotypes", "g.BED", "g.BED g.bim g.fam"),
    ],
)
def test_a_change_to_any_companion_file_reruns_the_kernel(source, name, files):
    def digest():
        return Plan(prepare({"kernels": {"k": {source: name}}})).of("kernel")[0].spec["digest"]

    for file in files.split():
        Path(file).write_bytes(b"\x6c\x1b\x01")
    digests = {digest()}
    for file in files.split():
        Path(file).write_bytes(b"\x6c\x1b\x01\x02")
        digests.add(digest())
    assert len(digests) == 1 + len(files.split())


def vcf(keys, *words):
    calls = np.random.default_rng(0).choice(words, (1500, 400))
    lines = ["##fileformat=VCFv4.2", "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"]
    lines[1] += "".join(f"\ti{i}" for i in range(400))
    lines += [f"1\t{j}\t.\tA\tG\t.\t.\t.\t{keys}\t" + "\t".join(r) for j, r in enumerate(calls)]
    return "\n".join(lines).encode()


def request(name, content=None):
    """Bytes for each call of that VCF file."""
    if content is not None:
        Path(name).write_bytes(content)
    job = Plan(prepare({"kernels": {"k": {"genotypes": name}}})).of("quality_control")[0]
    return need(job).bytes / (1500 * 400)


@pytest.mark.slow
def test_a_request_goes_by_the_calls_however_they_are_written_and_packed():
    plain = request("plain", text := vcf("GT", "0/0", "0/1", "1/1"))
    assert 3 < plain < 10
    with zipfile.ZipFile("zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("g.vcf", text)
    packs = {
        "gz": gzip.compress(text, 4),
        "bz2": bz2.compress(text),
        "xz": lzma.compress(text, preset=1),
    }
    packed = [request(name, content) for name, content in packs.items()]
    wordy = gzip.compress(vcf("GT:AD:DP:PL", "0/0:7,0:7:0,21,200", "0/1:3,4:7:90,0,80"), 1)
    assert [*packed, request("zip"), request("wordy", wordy)] == pytest.approx([plain] * 5, rel=0.1)
    assert request("dosages", vcf("DS", "0.1", "1.9")) > 34  # What reading them takes.


LOOP = """
import sys
from gpred._jit import jit
@jit()
def twice(x):
    return 2 * x
assert [twice(eval(x)) for x in sys.argv[1:]] == [2 * eval(x) for x in sys.argv[1:]]
print(sum(twice.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_compiled_code_is_loaded_only_for_what_it_was_made_for(tmp_path):
    def hits(*values, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        return int(subprocess.check_output([sys.executable, "loop.py", *values], env=variables))

    Path("loop.py").write_text(LOOP)
    assert hits("1", "0.5") == 0
    assert hits("1", NUMBA_CPU_NAME="generic") == 0
    assert hits("1", "0.5") == 2
    # Each file gets another's code, as when jobs race for a name; and one is cut short.
    files = sorted(tmp_path.glob("cache/*/*"))
    first, second, third = (file.read_bytes() for file in files)
    for file, code in zip(files, (second, first, third[:500]), strict=True):
        file.write_bytes(code)
    assert hits("1", "0.5") == hits("1", NUMBA_CPU_NAME="generic") == 0
