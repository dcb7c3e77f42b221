"""Eigendecompositions that are kept: with the kernel for traits and folds, in files for jobs."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from hashlib import blake2b
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from gpred.engines.spectral.eigendecomposition import (
    Spectrum,
    decompose,
    grouping_of,
    spectrum_size,
)
from gpred.io.container import read_container, write_container
from gpred.kernels.base import Kernel
from gpred.model.term import Term

# The last decomposition of each kernel lives as long as the kernel, so traits and folds share it.
_KNOWN: WeakKeyDictionary[Kernel, tuple[bytes, Spectrum]] = WeakKeyDictionary()
_FOLDER: ContextVar[Path | None] = ContextVar("spectra", default=None)
_WORTH_A_FILE = 2000
_VERSION = 2  # Of those files, and in their names: one of another version is made again.


def _fingerprint(term: Term) -> bytes:
    """Of Z and of the kernel's values, which a user's own subclass may have changed."""
    Z, digest = term.Z, blake2b(digest_size=16)
    probe = np.frexp(term.kernel.matvec(np.cos(np.arange(term.q))))
    parts = (Z.indptr, Z.indices, Z.data) if sparse.issparse(Z) else (Z,)
    for part in (*parts, np.float32(probe[0]), probe[1]):
        digest.update(np.ascontiguousarray(part, dtype=float).data)
    return digest.digest()


def is_shared(term: Term) -> bool:
    """Whether the decomposition is made already, or is to serve other jobs too."""
    known = _KNOWN.get(term.kernel)
    return _FOLDER.get() is not None or (known is not None and known[0] == _fingerprint(term))


def spectrum(term: Term) -> Spectrum:
    """For a term with one effect a level."""
    # Another thread may replace the entry at any time, so it is read once.
    known, fingerprint = _KNOWN.get(term.kernel), _fingerprint(term)
    if known is None or known[0] != fingerprint:
        known = None
        _KNOWN.pop(term.kernel, None)  # Its memory is needed for the new one.
        known = _KNOWN[term.kernel] = fingerprint, _shared(term, fingerprint.hex(), _FOLDER.get())
    return known[1]


@contextmanager
def shared_spectra(folder: Path | None) -> Iterator[None]:
    """Let processes share large decompositions through files, as the jobs of several traits do."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def _shared(term: Term, digest: str, folder: Path | None) -> Spectrum:
    if folder is None or spectrum_size(term) < _WORTH_A_FILE or not sparse.issparse(term.Z):
        return decompose(term)
    path = folder / f"{digest}.{_VERSION}"
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(f"{path}.lock", "a") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)  # Waiting for another job's answer beats repeating it.
        if not path.exists():
            found = decompose(term)
            arrays = {"values": found.values, "vectors": found.vectors}
            write_container(path, "spectrum", _VERSION, {}, arrays)
            return found
    arrays = read_container(path, "spectrum", _VERSION)[2]
    return Spectrum(arrays["values"], arrays["vectors"], grouping_of(term)[0])
