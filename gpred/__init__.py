"""Genomic prediction: kernels, mixed models and cross-validation.

The names in ``__all__``, which ``__init__.pyi`` lists, are the public interface; the subpackages
are private. Each is imported on first use, so that ``gpred --help`` answers at once.
"""

import ast
from importlib import import_module
from pathlib import Path

from gpred._version import __version__ as __version__

_STUB = ast.parse(Path(__file__).with_suffix(".pyi").read_bytes())
_HOME = {
    alias.name: line.module
    for line in _STUB.body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
    if not alias.name.startswith("_")
}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> object:
    if name not in _HOME:
        raise AttributeError(f"module 'gpred' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(_HOME[name]), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
