"""What PLINK exports, and the formats and tables of other libraries."""

import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import gpred
from gpred.study.files import files_in, sample
from tests.io.services import dosages, spelled
from tests.io.test_genotype_files import vcf

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")

FRAME = dosages().rename(index={"José": "a_b"})
CALLS = spelled(FRAME, ["0/0", "0/1", "1/1"], "./.")
EXPORTS = {
    "ped": ("plink1.9 --recode", "x.ped x.map"),
    "ped-tabs": ("plink1.9 --recode tab", "x.ped x.map"),
    "ped-numbers": ("plink1.9 --recode 12", "x.ped x.map"),
    "ped-compound": ("plink1.9 --recode compound-genotypes", "x.ped x.map"),
    "ped-2": ("plink2 --export ped", "x.ped x.map"),
    "tped": ("plink1.9 --recode transpose", "x.tped x.tfam"),
    "tped-2": ("plink2 --export tped", "x.tped x.tfam"),
    "traw": ("plink1.9 --double-id --recode A-transpose", "x.traw"),
    "traw-2": ("plink2 --export Av", "x.traw"),
    "pgen": ("plink2 --make-pgen", "x.pgen x.pvar x.psam"),
    "pgen-zst": ("plink2 --make-pgen vzs", "x.pgen x.pvar.zst x.psam"),
    "pgen-bim": ("plink2 --make-bpgen", "x.pgen x.bim x.fam"),
    "bcf": ("plink2 --export bcf id-paste=iid", "x.bcf"),
}


@pytest.fixture
def plink(program, tmp_path):
    def run(command, content, *reading):
        name, *options = command.split()
        (tmp_path / "in.vcf").write_text(content.replace("\n", "\n##contig=<ID=1>\n", 1))
        families = [] if "--double-id" in options else ["--const-fid", "0"]
        words = ["--vcf", "in.vcf", *reading, *families, "--memory", "700", "--out", "x", *options]
        subprocess.run([program(name), *words], cwd=tmp_path, check=True, capture_output=True)

    return run


@pytest.mark.parametrize("export", EXPORTS)
def test_what_plink_exports(plink, tmp_path, export):
    plink(EXPORTS[export][0], vcf(CALLS))
    files = [str(tmp_path / name) for name in EXPORTS[export][1].split()]
    genotypes = gpred.read_genotypes(files[0])
    assert genotypes.ids.tolist() == FRAME.index.tolist()
    assert genotypes.markers["position"].tolist() == list(range(1, 31))
    calls = np.array(genotypes)
    np.testing.assert_array_equal(np.abs(calls - calls[0]), FRAME)
    if export != "ped-numbers":
        assert ((genotypes.markers["counted"] == "A") == (calls[0] == 2)).all()
    assert files_in({"genotypes": files[0]}) == files
    if len(files) > 1:
        assert gpred.read_genotypes(tmp_path / "x").shape == FRAME.shape
    for file in map(tmp_path.joinpath, files):
        whole = file.read_bytes()
        file.write_bytes(whole[:-35])
        with pytest.raises(gpred.InputError):
            gpred.read_genotypes(files[0])
        file.write_bytes(whole)


def test_dosages_and_further_alleles_in_plink_2(plink, tmp_path):
    calls, frame = CALLS.copy(), FRAME.copy()
    calls.iloc[0, 0], frame.iloc[0, 0] = "./.:0.25", 0.25
    content = vcf(calls, "GT:DS").replace(
        "\n", '\n##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n', 1
    )
    for command, name in [
        ("--make-pgen", "x.pgen"),
        ("--export vcf vcf-dosage=DS id-paste=iid", "x.vcf"),
        ("--export bcf vcf-dosage=DS id-paste=iid", "x.bcf"),
    ]:
        plink(f"plink2 {command}", content, "dosage=DS")
        np.testing.assert_array_equal(gpred.read_genotypes(tmp_path / name, field="DS"), frame)
        assert np.isnan(np.array(gpred.read_genotypes(tmp_path / name, field="GT"))[0, 0])
    assert sample(str(tmp_path / "x.pgen")).size > 4 * frame.size
    plink("plink2 --make-pgen", vcf(CALLS, alt=["G,T", *"G" * 29]))
    with pytest.warns(gpred.GpredWarning, match="more than two alleles"):
        np.testing.assert_array_equal(gpred.read_genotypes(tmp_path / "x.psam"), FRAME.iloc[:, 1:])


def test_a_kernel_that_plink_made_from_missing_calls(plink, tmp_path):
    rng = np.random.default_rng(0)
    parents = 2.0 * rng.binomial(1, 0.5, (6, 400))
    frame = pd.DataFrame(parents[np.arange(60) % 6]).mask(rng.random((60, 400)) < 0.05)
    frame = frame.add_prefix("m").add_prefix("L", axis=0)
    plink("plink2 --maf 0.05 --make-grm-bin", vcf(spelled(frame, ["0/0", "", "1/1"], "./.")))
    with pytest.warns(gpred.GpredWarning, match="missing calls|was bent"):
        kernel = gpred.read_kernel(tmp_path / "x.grm.bin")
    assert np.linalg.eigvalsh(kernel.values)[0] > -1e-9


@pytest.mark.parametrize(
    ("start", "extra"), [(b"BCF\2\2", "bcf"), (b"l\x1b\x10", "pgen"), (b"PAR1\x15", "parquet")]
)
def test_an_absent_library_is_named(tmp_path, monkeypatch, start, extra):
    monkeypatch.setattr("gpred.io.extras.find_spec", lambda name: None)
    (path := tmp_path / "file").write_bytes(start)
    with pytest.raises(gpred.InputError, match=rf"pip install 'gpred\[{extra}\]'"):
        gpred.read_genotypes(path)


RECORDS = pd.DataFrame(
    {"id": FRAME.index, "site": list("ab" * 6 + "a"), "y": np.sin(np.arange(13))}
)
RECORDS.loc[3, "y"] = np.nan
PEDIGREE = pd.DataFrame(
    {"id": [1, 2, 2**60], "sire": [None, 1, 1], "dam": [None, None, 2]}, dtype="Int64"
)
KERNEL = gpred.a_mat(FRAME).to_frame()


def test_parquet_holds_any_table(tmp_path):
    for frame in (FRAME, FRAME.reset_index(), FRAME.T.rename_axis("marker")):
        frame.to_parquet(path := tmp_path / "file.parquet")
        genotypes = gpred.read_genotypes(path)
        assert genotypes.ids.tolist() == FRAME.index.tolist()
        np.testing.assert_array_equal(genotypes, FRAME)
    KERNEL.to_parquet(path)
    np.testing.assert_array_equal(gpred.read_kernel(path).to_frame(), KERNEL)
    PEDIGREE.to_parquet(path)
    assert gpred.read_pedigree(path).inbreeding()[str(2**60)] == 0.25
    RECORDS.to_parquet(path)
    pd.testing.assert_frame_equal(gpred.read_table(path), RECORDS, check_dtype=False)
    assert sample(str(path)).lines == 13
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(gpred.InputError, match="truncated"):
        gpred.read_table(path)


@pytest.mark.parametrize(
    "foreign",
    [
        pl.from_pandas,
        lambda frame: pl.from_pandas(frame).lazy(),
        lambda frame: pa.table(pl.from_pandas(frame)),
    ],
    ids=["polars", "lazy", "arrow"],
)
def test_polars_and_arrow_tables_stand_for_data_frames(tmp_path, foreign):
    calls = foreign(FRAME.reset_index(names="Sorte"))
    np.testing.assert_array_equal(gpred.a_mat(calls).to_frame(), KERNEL)
    assert gpred.read_pedigree(foreign(PEDIGREE)).inbreeding()[str(2**60)] == 0.25
    assert len(gpred.pedigree_kernel(foreign(PEDIGREE))) == 3
    kernel = gpred.as_kernel(foreign(KERNEL.reset_index(names="id")))
    fits = [
        gpred.fit("y ~ site", data, {"id": gpred.Random("id", kernel)}, fix={"id": 1.0})
        for data in (RECORDS, foreign(RECORDS))
    ]
    pd.testing.assert_frame_equal(fits[0].gebv(), fits[1].gebv())
    gpred.write_table(foreign(RECORDS), tmp_path / "t.csv")
    pd.testing.assert_frame_equal(gpred.read_table(tmp_path / "t.csv"), RECORDS, check_dtype=False)
