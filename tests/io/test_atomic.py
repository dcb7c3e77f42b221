"""A file appears whole or not at all."""

import errno
import os
import signal
import subprocess
import sys
from unittest.mock import Mock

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


def test_the_bytes_are_synced_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "new" / "out.gz", []
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd), path.exists())))
    with atomic(path) as file:
        file.write("text")
    assert [(status.st_ino, renamed) for status, renamed in synced] == [
        (path.stat().st_ino, False),
        (tmp_path.stat().st_ino, False),
        (path.parent.stat().st_ino, True),
    ]
    assert synced[0][0].st_size == path.stat().st_size


def test_a_failed_sync_is_an_error_unless_the_file_system_has_none(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.EINVAL, "Invalid")))
    with atomic(path := tmp_path / "out") as file:
        file.write("old")
    monkeypatch.setattr(os, "fsync", Mock(side_effect=OSError(errno.EIO, "Bad disk")))
    with pytest.raises(gpred.GpredError, match="Bad disk"), atomic(path) as file:
        file.write("new")
    assert path.read_text() == "old"
