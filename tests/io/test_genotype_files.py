import gzip
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred.data.genotype_matrix import calls_of

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning", "error::RuntimeWarning")


def dosages(seed=0, n=13, m=30, ploidy=2, missing=0.1):
    rng = np.random.default_rng(seed)
    values = rng.binomial(ploidy, rng.uniform(0.3, 0.7, m), (n, m)).astype(float)
    values[rng.random((n, m)) < missing] = np.nan
    values[0], values[1] = 0, ploidy
    ids = pd.Index(["007", "1e5", "José", *(f"x{i}y" for i in range(n - 3))], name="id")
    return pd.DataFrame(values, ids, [f"k{j}_a" for j in range(m)])


def spelled(frame, words, missing="NA"):
    return frame.map(lambda x: missing if np.isnan(x) else words[int(x)])


def same(genotypes, frame, names=True):
    assert genotypes.ids.tolist() == frame.index.tolist()
    assert not names or genotypes.markers.index.tolist() == frame.columns.tolist()
    np.testing.assert_array_equal(genotypes.to_frame(), frame)


def vcf(calls, key="GT", alt="G"):
    fixed = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    lines = ["##fileformat=VCFv4.2", "\t".join([*fixed, *calls.index])]
    for j, name in enumerate(calls):
        allele = alt if isinstance(alt, str) else alt[j]
        lines.append(
            "\t".join(["1", str(j + 1), name, "A", allele, ".", ".", ".", key, *calls[name]])
        )
    return "\n".join(lines) + "\n"


def with_map(calls, **columns):
    table = calls.T.rename_axis(index=None, columns=None).reset_index(names="rs#")
    for position, (name, value) in enumerate(columns.items(), 1):
        table.insert(position, name, value)
    return table.to_csv(index=False, sep="\t")


def hapmap(calls):
    rest = dict.fromkeys(["assembly#", "center", "protLSID", "assayLSID", "panel", "QCcode"], "NA")
    return with_map(calls, alleles="A/G", chrom=1, pos=5, strand="+", **rest)


def raw(frame):
    lines = ["FID IID PAT MAT SEX PHENOTYPE " + " ".join(frame.columns + "_G")]
    lines += [
        f"f {name} 0 0 0 -9 " + " ".join(row) for name, row in spelled(frame, "012").iterrows()
    ]
    return "\n".join(lines) + "\n"


WRITERS = {
    "csv": lambda f: spelled(f, "012").to_csv(),
    "floats": lambda f: f.to_csv(),
    "centred": lambda f: (f - 1).to_csv(sep="\t"),
    "semicolons": lambda f: "Title\r\n\r\n" + f.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "R's write.table": lambda f: spelled(f, "012").to_csv(sep=" ", index_label=False, quoting=1),
    "numbered rows": lambda f: f.reset_index().to_csv(),
    "letters": lambda f: spelled(f, ["AA", "GA", "GG"], "--").to_csv(),
    "slashes": lambda f: spelled(f, ["a/a", "A/G", "G|G"], "0/0").to_csv(),
    "A/H/B": lambda f: spelled(f, "AHB", "-").to_csv(),
    "rows": lambda f: f.T.to_csv(index_label="marker"),
    "rows with a map": lambda f: with_map(spelled(f, "012"), Chr="1A", Position=7),
    "hapmap": lambda f: hapmap(spelled(f, ["AA", "AG", "GG"], "NN")),
    "iupac": lambda f: hapmap(spelled(f, "ARG", "N")),
    "raw": raw,
    "vcf": lambda f: vcf(spelled(f, ["0/0", "1|0", "1/1"], "./.")),
    "haploid": lambda f: vcf(spelled(f, ["0", "0/1", "1"], ".")),
    "vcf with depth": lambda f: vcf(spelled(f, ["0/0:9", "0/1:12", "1|1:."], "./1"), "GT:DP"),
    "ds": lambda f: vcf(spelled(f, ["7:0", "7:1.000", "7:2"], "."), "DP:DS"),
    "blupf90": lambda f: "".join(
        f"{name:8} {''.join(row)}\n" for name, row in spelled(f, "012", "5").iterrows()
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "genotypes"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gpred.read_genotypes(path, **options)

    return read


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_round_trips(read, form):
    for seed, encode in enumerate([str.encode, lambda t: gzip.compress(t.encode("utf-16"))] * 2):
        frame = dosages(seed, n=12 + seed, m=12 + 11 * seed)
        genotypes = read(encode(WRITERS[form](frame)))
        same(genotypes, frame, names=form != "blupf90")
        assert calls_of(genotypes).is_packed
    if form in ("letters", "hapmap", "iupac", "raw", "vcf", "ds"):
        assert set(genotypes.markers["counted"]) == {"G"}


@pytest.mark.slow
@pytest.mark.parametrize("form", WRITERS)
def test_mutated_files_give_an_error_or_the_whole_shape(read, form):
    frame, rng = dosages(n=8, m=12), np.random.default_rng(1)
    whole = WRITERS[form](frame).encode()
    body = len(whole) - len(b"".join(whole.splitlines(True)[-5:]))
    for trial in range(60):
        place = rng.integers(body if trial % 2 else 0, len(whole))
        byte = rng.choice([b"", b'"', b",", b"\t", b" ", b"\n", b"9", b"x", b"\xff", b"\0", b"-"])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", gpred.GpredWarning)
            try:
                genotypes = read(whole[:place] + bytes(byte) + whole[place + 1 :])
            except gpred.GpredError:
                continue
        assert genotypes.shape == frame.shape or caught or place < body


@pytest.mark.parametrize("name", ["g.bed", "g.csv", "g.tsv.gz", "g.gpred"])
def test_written_genotypes_read_back(tmp_path, name):
    for n in range(5, 9):
        gpred.write_genotypes(frame := dosages(n, n), tmp_path / name)
        same(gpred.read_genotypes(tmp_path / name), frame)


def test_many_fractional_dosages_are_exact(tmp_path):
    frame = dosages(n=200, m=700) * np.random.default_rng(0).random((200, 700))
    for name in ("g.csv", "g.gpred"):
        gpred.write_genotypes(frame, tmp_path / name)
        same(gpred.read_genotypes(tmp_path / name), frame)
    with pytest.raises(gpred.InputError, match="whole diploid"):
        gpred.write_genotypes(frame, tmp_path / "g.bed")


@pytest.mark.slow
def test_long_files_cross_batches(read):
    frame = dosages(n=1030, m=600)
    same(read(WRITERS["blupf90"](frame)), frame, names=False)
    same(read(WRITERS["vcf"](frame)), frame)
    same(read(WRITERS["letters"](frame)), frame)


def test_polyploids(read):
    frame = dosages(ploidy=4)
    same(read(spelled(frame, ["AAAA", "AACA", "CACA", "ACCC", "CCCC"]).to_csv()), frame)
    calls = spelled(frame, ["0/0/0/0", "0/0/0/1", "0|1|0|1", "0/1/1/1", "1/1/1/1"], "./././.")
    same(read(vcf(calls)), frame)
    same(read((frame - 2).to_csv(), ploidy=4), frame)
    with pytest.warns(gpred.GpredWarning, match="ploidy 4"):
        same(genotypes := read(frame.to_csv()), frame)
    assert genotypes.ploidy == 4 and "Ploidy 4" in genotypes.description
    calls.iloc[2, 0], frame.iloc[2, 0] = "0/1", 2
    with pytest.warns(gpred.GpredWarning, match="mixes the ploidies"):
        same(read(vcf(calls)), frame)


def test_zeros_and_ones_are_stated_and_can_be_overruled(read):
    frame = dosages(ploidy=1)
    with pytest.warns(gpred.GpredWarning, match="coding='dosage'"):
        same(read(frame.to_csv()), 2 * frame)
    same(read(frame.to_csv(), coding="binary"), 2 * frame)
    same(read(frame.to_csv(), coding="dosage"), frame)
    same(read(frame.to_csv(), coding="centred"), frame + 1)


def test_a_wrong_coding_or_a_pedigree_is_not_taken_for_stray_values(read):
    for coding in ("binary", "centred"):
        with pytest.raises(gpred.InputError, match="which is the dosage coding"):
            read(dosages().to_csv(), coding=coding)
    with pytest.raises(gpred.InputError, match="looks like a pedigree"):
        read("id,sire,dam\n1,0,0\n20,0,0\n3,1,20\n")


@pytest.mark.parametrize("stray", ["3", "4", "5", "9", "-9", "-1", "2.5", "x", "AA", "1e999"])
def test_a_stray_value_is_never_a_dosage(read, stray):
    calls = spelled(frame := dosages(), "012")
    calls.iloc[2, 4], frame.iloc[2, 4] = stray, np.nan
    with pytest.raises(gpred.InputError, match=r"marker 'k4_a' has the value .* for 'José'"):
        read(calls.to_csv())
    same(read(calls.to_csv(), missing=[stray]), frame)


@pytest.mark.parametrize("stray", ["5", "-9", "99", "XY", "AAG"])
def test_a_stray_among_letters(read, stray):
    calls = spelled(dosages(), ["AA", "AG", "GG"])
    calls.iloc[2, 4] = stray
    with pytest.raises(gpred.InputError, match=f"marker 'k4_a' has the value '{stray}'"):
        read(calls.to_csv())


def test_sites_with_more_alleles_are_skipped_and_counted(read):
    frame = dosages(m=3)
    letters, calls = spelled(frame, ["AA", "AG", "GG"]), spelled(frame, ["0/0", "0/1", "1/1"], ".")
    letters.iloc[3, 1], calls.iloc[3, 1] = "AT", "1/2"
    for content in (letters.to_csv(), vcf(calls, alt=["G", "G,T", "G"])):
        with pytest.warns(gpred.GpredWarning, match="more than two alleles"):
            genotypes = read(content)
        same(genotypes, frame.drop(columns="k1_a"))
        assert genotypes.skipped == {"with more than two alleles": 1}
    with pytest.raises(gpred.InputError, match="line 4: '1/2'"):
        read(vcf(calls))


def test_orientation(read):
    frame = dosages()
    turned = frame.T.to_csv(index_label="")
    with pytest.raises(gpred.InputError, match="markers_in="):
        read(turned)
    same(read(turned, markers_in="rows"), frame)
    same(read(turned, known_ids=["007", "other"]), frame)
    same(read(turned, like=gpred.as_genotypes(frame)), frame)
    named = frame.set_axis([f"rs{j}" for j in range(30)], axis=1)
    same(read(named.T.to_csv(index_label="id")), named)
    same(read(named.iloc[:, :5].T.to_csv(index_label="")), named.iloc[:, :5])


@pytest.mark.parametrize("form", ["csv", "rows", "vcf", "raw", "hapmap", "blupf90"])
def test_an_id_twice_is_named(read, form):
    with pytest.raises(gpred.InputError, match="'007' occurs more than once"):
        read(WRITERS[form](dosages().rename(index={"x1y": "007"})))


@pytest.mark.parametrize("form", ["csv", "vcf", "raw", "hapmap", "blupf90"])
def test_truncated_text(read, form):
    whole = WRITERS[form](dosages()).encode()
    for content in (whole[:-12], gzip.compress(whole)[:-12]):
        with pytest.raises(gpred.InputError, match="truncated"):
            read(content)


def test_a_table_without_labels_is_refused(read):
    with pytest.raises(gpred.InputError, match="no header"):
        read(spelled(dosages(), "012").to_csv(header=False))
    with pytest.raises(gpred.InputError, match="first column holds calls"):
        read(spelled(dosages(missing=0), "012").to_csv(index=False))


@pytest.mark.parametrize("ending", [".bed", ".bim", ".fam"])
def test_truncated_plink_files(tmp_path, ending):
    gpred.write_genotypes(dosages(n=15), tmp_path / "g.bed")
    whole = (path := tmp_path / f"g{ending}").read_bytes()
    path.write_bytes(whole[:-1] if ending == ".bed" else b"".join(whole.splitlines(True)[:-1]))
    with pytest.raises(gpred.InputError, match=r"truncated|lost a line"):
        gpred.read_genotypes(tmp_path / "g")


def test_several_files_are_one_set(tmp_path):
    frame = dosages()
    frame.iloc[:, 27:] = frame.iloc[:, 27:].clip(lower=1)  # Coded, it shows only 0 and 1.
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "c.bed")]
    (frame.iloc[:, 10:27] - 1).to_csv(paths[0])
    (frame.iloc[::-1, 27:] - 1).to_csv(paths[1])
    gpred.write_genotypes(frame.iloc[:, :10], paths[2])
    same(gpred.read_genotypes(paths), frame.iloc[:, np.r_[10:30, :10]])
    with pytest.raises(gpred.InputError, match="both have the marker"):
        gpred.read_genotypes([paths[0], paths[0]])
    gpred.write_genotypes(frame.iloc[:-1, :10], paths[2])
    with pytest.raises(gpred.InputError, match="'x9y' is in only one"):
        gpred.read_genotypes(paths)


def test_other_readers_agree(reference):
    import allel
    from bed_reader import open_bed

    bed = gpred.read_genotypes(reference / "lct/LCT.bed")
    np.testing.assert_array_equal(bed, open_bed(reference / "lct/LCT.bed").read())
    calls = allel.GenotypeArray(allel.read_vcf(str(reference / "lct/LCT.vcf.gz"))["calldata/GT"])
    ours = gpred.read_genotypes(reference / "lct/LCT.vcf.gz")
    np.testing.assert_array_equal(ours, gpred.as_genotypes(calls))
    # The two files count different alleles of some variants.
    extended, levels = gpred.a_mat(bed).extend(ours, 0.0), np.arange(503)
    assert extended.matching["swapped"] == (ours.markers["counted"] != bed.markers["counted"]).sum()
    assert np.allclose(extended.block(503 + levels, levels), extended.training)


@pytest.mark.parametrize("plink", ["plink1.9", "plink2"])
def test_what_plink_exports(reference, tmp_path, program, plink):
    def run(*options, source=reference / "mice/genotypes"):
        command = [
            program(plink),
            "--bfile",
            source,
            "--memory",
            1000,
            *options,
            "--out",
            tmp_path / "x",
        ]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)

    old = plink == "plink1.9"
    kernel = gpred.a_mat(gpred.read_genotypes(reference / "mice/genotypes.bed"))
    run("--recode" if old else "--export", "A")
    run(*(["--recode", "vcf-iid", "bgz"] if old else ["--export", "vcf", "id-paste=iid", "bgz"]))
    for name in ("x.raw", "x.vcf.gz"):
        genotypes = gpred.read_genotypes(tmp_path / name)
        assert genotypes.ids.equals(kernel.ids)
        assert np.abs(gpred.a_mat(genotypes).values - kernel.values).max() < 1e-12
        # Whichever allele it counts, the same mice are scored as themselves.
        extended = kernel.extend(genotypes.subset(kernel.ids[:3]), 0.0)
        assert np.allclose(extended.block(1814 + np.arange(3), np.arange(9)), kernel.values[:3, :9])
    whole = (tmp_path / "x.vcf.gz").read_bytes()
    (tmp_path / "x.vcf.gz").write_bytes(whole[:-28])
    with pytest.raises(gpred.InputError, match="truncated"):
        gpred.read_genotypes(tmp_path / "x.vcf.gz")

    few = kernel.genotypes.subset(kernel.ids[:90])
    few = few.subset(markers=few.frequencies().between(0.05, 0.95))
    gpred.write_genotypes(few, tmp_path / "few.bed")
    p = few.frequencies()
    standardised = gpred.a_mat(few, weights=1 / (p * (1 - p))).values
    for options, name in [
        (["--make-grm-bin"], "x.grm.bin"),
        (["--make-grm-gz" if old else "--make-grm-list"], "x.grm.gz" if old else "x.grm"),
        (["--make-rel"], "x.rel"),
        (["--make-rel", "square0"], "x.rel"),
        (["--make-rel", "bin"], "x.rel.bin"),
    ]:
        run(*options, source=tmp_path / "few")
        theirs = gpred.read_kernel(tmp_path / name)
        assert theirs.ids.equals(few.ids) and np.abs(theirs.values - standardised).max() < 1e-5


def test_individuals_named_like_map_columns_are_kept(read):
    rows = "marker,chr,pos,{},x\nm1,1,1,{},2\nm2,1,2,{},1\n"
    assert read(rows.format("A1,A2", "0,1", "1,1")).ids.tolist() == ["A1", "A2", "x"]
    assert read(rows.format("Ref", "0", "1")).ids.tolist() == ["Ref", "x"]
    for heading in ("A1,A2", "REF,ALT"):
        assert read(rows.format(heading, "A,G", "C,T")).ids.tolist() == ["x"]
    with pytest.warns(gpred.GpredWarning, match="'sex' was read as a marker"):
        read("id,sex,m1\na,1,0\nb,2,2\n")


def test_a_wide_header_of_accented_names(read):
    frame = dosages(m=900).rename(columns=lambda name: f"ééé{name}")
    for shift in range(3):
        same(read(frame.to_csv(index_label="id" + " " * shift)), frame)


@pytest.mark.parametrize("form", WRITERS)
def test_no_format_takes_diploid_calls_as_tetraploid_unremarked(read, form):
    for frame in (dosages(), 2 * dosages(ploidy=1)):
        with pytest.raises((gpred.InputError, gpred.GpredWarning), match="ploidy="):
            read(WRITERS[form](frame), ploidy=4)


def test_a_bed_file_is_not_tetraploid(tmp_path):
    gpred.write_genotypes(dosages(), tmp_path / "g.bed")
    with pytest.raises(gpred.InputError, match="ploidy 2, not of ploidy=4"):
        gpred.read_genotypes(tmp_path / "g.bed", ploidy=4)
