"""Parents that are marks, mistakes or damaged IDs, and those that the markers contradict."""

import numpy as np
import pandas as pd
import pytest

import gpred

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "pedigree.txt").write_text(content)
        return gpred.read_pedigree(path, **options)

    return read


def inbred(pedigree):
    return len(pedigree) == 4 and pedigree.inbreeding().max() == 0.25


TRIO = "id,sire,dam\na,{0},{0}\nb,{0},0\nc,a,b\nd,a,c\n"


def test_marks_for_unknown_parents(read):
    for mark in ("#N/A", "n/a", "--"):
        assert inbred(read(TRIO.format(mark)))
    for mark in ("#REF!", "#NV"):
        with pytest.warns(gpred.GpredWarning, match="error value"):
            assert inbred(read(TRIO.format(mark)))
    for mark in ("OP", "open", "Open pollinated", "---"):
        with pytest.raises(gpred.InputError, match=rf"unknown=\['0', '{mark}'\]"):
            read(TRIO.format(mark))
        assert inbred(read(TRIO.format(mark), unknown=["0", mark]))


def test_exponents_among_parents(read):
    content = "id,sire,dam\n1,0,0\n100000,0,0\n3,1e+05,1\n4,1e+05,3\n"
    with pytest.warns(gpred.GpredWarning, match=r"1e\+05 as 100000"):
        assert inbred(read(content))
    with pytest.raises(gpred.InputError, match="several individuals"):
        read(content.replace("1e+05", "1.23457E+11"))


def test_the_id_is_the_column_that_parents_are_given_by(read):
    rows = "T1,Fern,0,0\nT2,Oak,0,0\nT3,Ivy,T2,T1\nT4,Ash,T2,T3\n"
    assert inbred(read("Tag,Name,Sire,Dam\n" + rows))
    with pytest.warns(gpred.GpredWarning, match="id='Name'"):
        assert inbred(read("Name,ID,Sire,Dam\n" + rows))
    with pytest.warns(gpred.GpredWarning, match="id='id' or id='row'"):
        assert len(read("row,id,sire,dam\n1,11,1,3\n2,12,1,3\n3,13,2,3\n")) == 6


def test_files_without_a_header(read):
    rows = ["1 0 0", "2 0 0", "3 1 2", "4 1 3"]
    for form in ("{}\n", "{} 2001\n", "herd {} 1 -9\n"):
        content = "".join(map(form.format, rows))
        with pytest.warns(gpred.GpredWarning, match="no header"):
            assert inbred(read(content))
        assert inbred(read(content, header=False))
    assert inbred(read("0 1 0\n0 2 0\n1 3 2\n1 4 3\n", header=["sire", "id", "dam"]))


def herd(founders_sire):
    sires = [founders_sire] * 40 + [f"a{i % 5}" for i in range(160)]
    dams = ["0"] * 40 + [f"a{5 + i % 35}" for i in range(160)]
    return pd.DataFrame({"id": [f"a{i}" for i in range(200)], "sire": sires, "dam": dams})


def test_a_parent_with_no_row_and_many_offspring_is_questioned():
    with pytest.warns(gpred.GpredWarning, match="'99999' has no row.*40 offspring"):
        gpred.read_pedigree(herd("99999"))
    assert len(gpred.read_pedigree(herd("99999"), unknown=["0", "99999"])) == 200
    assert len(gpred.read_pedigree(herd("0").iloc[40:])) == 200  # No parent has a row.


def population(rng, ploidy=2, inbred_lines=False, m=1500):
    """Twenty founders, and thirty offspring of the first ten; calls have 0.5% of errors."""
    founders = (
        rng.random((20, m, 1 if inbred_lines else ploidy)) < rng.uniform(0.1, 0.9, m)[:, None]
    )
    founders = np.broadcast_to(founders, (20, m, ploidy))
    sires, dams = rng.integers(5, size=30), rng.integers(5, 10, size=30)
    gametes = [rng.permuted(founders[own], axis=2)[:, :, : ploidy // 2] for own in (sires, dams)]
    calls = np.concatenate([founders, np.concatenate(gametes, axis=2)]).sum(axis=2).astype(float)
    if inbred_lines:
        calls[calls == 1] = rng.choice([0, 2], (calls == 1).sum())
    calls = np.where(
        rng.random(calls.shape) < 0.005, rng.integers(ploidy + 1, size=calls.shape), calls
    )
    calls[rng.random(calls.shape) < 0.05] = np.nan
    table = pd.DataFrame({"id": range(20, 50), "sire": sires, "dam": dams}) + 1
    return table, gpred.as_genotypes(calls, range(1, 51), ploidy=ploidy)


@pytest.mark.parametrize("ploidy", [2, 4])
def test_the_markers_find_wrong_parents(ploidy):
    table, genotypes = population(np.random.default_rng(0), ploidy)
    assert gpred.parent_conflicts(table, genotypes).empty
    table.loc[0, "sire"], table.loc[1, ["sire", "dam"]] = 15, [0, 16]
    found = gpred.parent_conflicts(table, genotypes).set_index(["offspring", "parent", "role"])
    assert set(found.index) == {("21", "15", "sire"), ("22", "16", "dam")}
    if ploidy == 2:
        common = genotypes.frequencies().between(0.05, 0.95)
        gaps = genotypes.to_frame().loc[["21", "15"], common].diff().iloc[1].abs()
        assert found.loc["21", "15", "sire"].tolist()[:2] == [gaps.count(), (gaps == 2).sum()]


def test_inbred_lines_differ_from_their_parents_rightly():
    table, genotypes = population(np.random.default_rng(1), inbred_lines=True)
    table.loc[5, "dam"] = 0
    assert gpred.parent_conflicts(table, genotypes).empty
    table.loc[0, "sire"] = 15
    assert set(gpred.parent_conflicts(table, genotypes)["offspring"]) == {"21"}


def test_the_only_parent_without_a_row_is_questioned():
    table = pd.DataFrame({"id": range(1, 61), "sire": ["XXX"] * 30 + ["1"] * 30, "dam": "0"})
    with pytest.warns(gpred.GpredWarning, match="'XXX' has no row"):
        gpred.read_pedigree(table)
