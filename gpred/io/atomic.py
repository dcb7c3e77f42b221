"""Files that appear whole or not at all, even after a power cut."""

import errno
import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from gpred.errors import GpredError

PathLike = str | os.PathLike[str]


def _sync(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # Some file systems cannot sync, and some folders may not be read.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES):
            raise


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A hidden neighbour of ``path`` to write to, which takes its name if all goes well."""
    target = Path(os.path.realpath(Path(path).expanduser()))  # A link keeps pointing at it.
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    replaced = False
    try:
        if target.exists() and not target.is_file():  # A pipe or a device is not to be replaced.
            yield target
            return
        new = [folder for folder in target.parents if not folder.exists()]
        target.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        # Else the name may reach the disk before the bytes, or before the folders that lead to it.
        for each in (draft, *(folder.parent for folder in new)):
            _sync(each)
        os.replace(draft, target)
        replaced = True
        _sync(target.parent)
    except OSError as error:
        raise GpredError(
            f"{path} could not be written: {error.strerror or error}. "
            + "Any earlier file is unchanged. " * (not replaced)
            + "Check the folder, its permissions and its free space."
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
