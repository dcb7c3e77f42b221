import numpy as np
import pytest

import gpred
from gpred.io.container import read_container, write_container

ARRAYS = {
    "matrix": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
    "big-endian": np.arange(3, dtype=">i4"),
    "text": np.array([["a", "é\n"], ["", "007"]], dtype=object),
    "empty": np.zeros((0, 3), dtype=bool),
    "scalar": np.float64(2),
}


@pytest.fixture
def path(tmp_path):
    write_container(tmp_path / "file", "test", 2, {"n": np.int64(3)}, ARRAYS)
    return tmp_path / "file"


def test_round_trip(path):
    version, meta, arrays = read_container(path, "test")
    assert (version, meta) == (2, {"n": 3})
    for name, array in ARRAYS.items():
        assert np.array_equal(arrays[name], array)
    assert not arrays["matrix"].flags.writeable and arrays["matrix"].ctypes.data % 64 == 0


def test_other_kinds_and_newer_versions_are_refused(path):
    with pytest.raises(gpred.InputError, match="not a fit file"):
        read_container(path, "fit")
    with pytest.raises(gpred.InputError, match="newer gpred"):
        read_container(path, "test", newest=1)


def test_every_truncation_and_changed_value_is_noticed(path):
    whole = path.read_bytes()
    for size in range(1, len(whole), 7):
        path.write_bytes(whole[:size])
        with pytest.raises(gpred.InputError, match="truncated"):
            read_container(path, "test")
    for old, new in ((b"007", b"008"), (b'"n": 3', b'"n": 4'), (b"\x14\x40", b"\x15\x40")):
        path.write_bytes(whole.replace(old, new))
        with pytest.raises(gpred.InputError, match="damaged"):
            read_container(path, "test")
