"""A file appears whole or not at all."""

import signal
import subprocess
import sys

import pytest

import gpred
from gpred.io.atomic import atomic


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(gpred.GpredError, match="No space"), atomic(path) as file:
        file.write("new")
        raise OSError(28, "No space left on device")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_a_killed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "out").write_text("old")
    code = (
        "import os, sys; from gpred.io.atomic import atomic\n"
        "with atomic(sys.argv[1]) as f: f.write('new'); f.flush(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == -signal.SIGKILL
    assert path.read_text() == "old"
