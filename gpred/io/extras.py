"""The libraries that only some formats need, and the process in which two of them run."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import IO

from gpred._resources import memory_limit
from gpred.errors import InputError

_PROGRAM = os.path.join(os.path.dirname(__file__), "extras_process.py")


def require_extra(extra: str, package: str, path: object) -> None:
    if find_spec(package) is None:
        raise InputError(
            f"Reading {path} needs {package}. Install it: pip install 'gpred[{extra}]'."
        )


@contextmanager
def converted(kind: str, path: object, *arguments: object) -> Iterator[IO[bytes]]:
    """What ``extras_process`` writes for a file. If it fails, that is the error which is raised."""
    file = os.path.abspath(os.path.expanduser(str(path)))
    memory = min(2 * 10**9 + 400 * os.path.getsize(file), max(memory_limit(), 2 * 10**9))
    request = json.dumps([sys.path, memory, kind, file, *arguments])
    command = [sys.executable, "-I", "-S", _PROGRAM, request]
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with (
        tempfile.TemporaryFile() as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env=alone) as process,
    ):
        assert process.stdout is not None
        try:
            yield process.stdout
        except (InputError, EOFError, ValueError):
            if process.stdout.read(1) or not process.wait():
                raise
        finally:
            process.stdout.close()
        if process.wait():
            errors.seek(max(errors.seek(0, os.SEEK_END) - 1000, 0))
            cause = errors.read().decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise InputError(
                f"{path} is truncated or damaged, or its companions are not its own "
                f"({cause or 'its reader stopped'}). Copy or export it again."
            ) from None
