"""Files that appear whole or not at all."""

import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gpred.errors import GpredError

PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A hidden neighbour of ``path`` to write to, which takes its name if all goes well."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link keeps pointing at it.
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        if target.exists() and not target.is_file():  # A pipe or a device is not to be replaced.
            yield target
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        os.replace(draft, target)
    except OSError as error:
        raise GpredError(
            f"{path} could not be written: {error.strerror or error}. Any earlier file is "
            "unchanged. Check the folder, its permissions and its free space."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def atomic(path: PathLike, mode: str = "w") -> Iterator[IO[Any]]:
    """Like ``open(path, "w")`` or ``"wb"``. Text is UTF-8, and gzipped if the name ends in .gz."""
    with atomic_path(path) as draft:
        if "b" in mode:
            with open(draft, "wb") as binary:
                yield binary
        elif str(path).endswith(".gz"):
            with gzip.open(draft, "wt", compresslevel=3, encoding="utf-8", newline="") as zipped:
                yield zipped
        else:
            with open(draft, "w", encoding="utf-8", newline="") as text:
                yield text
