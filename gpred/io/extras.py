"""The libraries that only some formats need."""

from importlib.util import find_spec

from gpred.errors import InputError


def require_extra(extra: str, package: str, path: object) -> None:
    if find_spec(package) is None:
        raise InputError(
            f"Reading {path} needs {package}. Install it: pip install 'gpred[{extra}]'."
        )
