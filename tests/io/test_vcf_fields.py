"""GT, DS and DP give one dosage."""

import numpy as np
import pytest

import gpred
from tests.io.test_genotype_files import dosages, same, vcf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(calls, keys, **options):
        (path := tmp_path / "calls.vcf").write_text(vcf(calls, keys))
        return gpred.read_genotypes(path, **options)

    return read


def gt(x, size):
    return "/".join("." * size if np.isnan(x) else "0" * (size - int(x)) + "1" * int(x))


def ds(x):
    return "." if np.isnan(x) else f"{x:g}"


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("ploidy", [2, 3, 4, 6])
def test_both_fields_give_the_same_at_any_ploidy(read, ploidy, field):
    frame = dosages(ploidy=ploidy)
    for top in {ploidy, 1, 2} - {2 * (ploidy == 3), 1 * (ploidy > 4)}:
        calls = frame.map(lambda x, top=top: f"{gt(x, ploidy)}:9:{ds(x * top / ploidy)}")
        genotypes = read(calls, "GT:DP:DS", field=field)
        np.testing.assert_allclose(genotypes, frame, atol=1e-4)
        assert genotypes.ploidy == ploidy


def test_rare_alleles_do_not_hide_the_ploidy_of_dosages(read):
    frame = dosages(ploidy=1)
    genotypes = read(frame.map(lambda x: f"{gt(x, 4)}:{ds(x)}"), "GT:DS", field="DS")
    same(genotypes, frame)
    assert genotypes.ploidy == 4


@pytest.mark.parametrize("top", [1, 2])
def test_a_haploid_call_is_a_homozygote_in_both(read, top):
    frame = dosages()
    frame.iloc[5:] = 2 * frame.iloc[5:].clip(upper=1)
    calls = frame.map(lambda x: f"{gt(x, 2)}:{ds(x)}")
    calls.iloc[5:] = frame.iloc[5:].map(lambda x: f"{gt(x / 2, 1)}:{ds(x / 2 * top)}")
    for field in ("GT", "DS"):
        same(read(calls, "GT:DS", field=field), frame)


def test_polyploid_dosages_beside_diploid_calls(read):
    frame = dosages(ploidy=4)
    calls = frame.map(lambda x: f"{gt(np.ceil(x / 3), 2)}:{ds(x)}")
    same(read(calls, "GT:DS", field="DS"), frame)
    same(read(calls, "GT:DS", field="DS", ploidy=4), frame)


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("ploidy", [2, 4])
def test_dosages_that_count_the_other_allele(read, ploidy, field):
    frame = dosages(ploidy=ploidy)
    calls = frame.map(lambda x: f"{gt(x, ploidy)}:{ds(ploidy - x)}")
    with pytest.warns(gpred.GpredWarning, match="DS counts the REF allele"):
        same(read(calls, "GT:DS", field=field), frame)


def test_fields_that_disagree_at_some_sites(read):
    frame = dosages()
    calls = frame.map(lambda x: f"{gt(x, 2)}:{ds(x)}")
    calls.iloc[:, 4] = frame.iloc[:, 4].map(lambda x: f"{gt(x, 2)}:{ds(2 - x)}")
    with pytest.warns(gpred.GpredWarning, match="first for '007' in line 7.*field='DS'"):
        same(read(calls, "GT:DS"), frame)


def test_uncertain_dosages_are_not_objected_to(read):
    frame = dosages()
    blurred = frame + np.where(frame < 2, 0.875, -0.875)
    calls = frame.map(lambda x: gt(x, 2)) + ":" + blurred.map(ds)
    same(read(calls, "GT:DS", field="DS"), blurred)


def test_a_call_stands_in_for_an_omitted_dosage(read):
    calls = (frame := dosages()).map(lambda x: gt(x, 2))
    with pytest.warns(gpred.GpredWarning, match="has no DS"):
        same(read(calls, "GT", field="DS"), frame)
    calls.iloc[0, 0], frame.iloc[0, 0] = "0/0:0.123456789", 0.123456789
    same(read(calls, "GT:DS", field="DS"), frame)


@pytest.mark.parametrize("field", ["GT", "DS"])
@pytest.mark.parametrize("ploidy", [2, 4])
def test_a_reference_call_without_reads_is_missing(read, ploidy, field):
    frame = dosages(ploidy=ploidy)
    calls = frame.map(lambda x: f"{gt(x, ploidy)}:10:{ds(x)}" if x == x else f"{gt(0, ploidy)}:0:0")
    with pytest.warns(gpred.GpredWarning, match=f"{frame.isna().sum().sum()} calls.*no reads"):
        same(read(calls, "GT:DP:DS", field=field), frame)


def test_imputed_calls_without_reads_are_kept(read):
    frame = dosages(missing=0)
    genotypes = read(frame.map(lambda x: f"{gt(x, 2)}:0"), "GT:DP")
    same(genotypes, frame)
    assert "390 imputed calls" in genotypes.description
