"""The exceptions and warnings that users see, and the wording they share."""

import difflib
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

_REWORDINGS: ContextVar[tuple[Callable[[str], str], ...]] = ContextVar("rewordings", default=())


class GpredError(Exception):
    """The base of every error that input can cause; catch it to catch them all.

    Examples
    --------
    >>> import gpred
    >>> try:
    ...     gpred.as_kernel([[0.0]])
    ... except gpred.GpredError as error:
    ...     print(error)
    The kernel is all zeros.
    """


class InputError(GpredError, ValueError):
    """A file, table or array cannot be read as what it should be."""


class ModelError(GpredError, ValueError):
    """The model cannot be fitted to these data as it is stated."""


class ConfigError(GpredError, ValueError):
    """The config of a study is wrong."""


class ConvergenceError(GpredError):
    """A solver stopped before it reached an answer that can be used."""


class MemoryLimitError(GpredError):
    """The job needs more memory than it may use."""


class GpredWarning(UserWarning):
    """Something was dropped, assumed or left uncertain."""


class ConvergenceWarning(GpredWarning):
    """An estimator stopped short of the optimum."""


def warn(message: str, category: type[Warning] = GpredWarning) -> None:
    """Issue a warning that points at the caller's line, not at gpred's."""
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for reword in _REWORDINGS.get():
        message = reword(message)
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def advising(reword: Callable[[str], str]) -> Iterator[None]:
    """Reword the errors and warnings from within, for a user who gives options in another way."""
    token = _REWORDINGS.set((reword, *_REWORDINGS.get()))
    try:
        yield
    except GpredError as error:
        error.args = (reword(str(error)),)
        raise
    finally:
        _REWORDINGS.reset(token)


def options_of(function: str) -> Callable[[str], str]:
    """A rewording that says which function takes the options that a message advises."""
    note = f" Give such an option to {function}, and use its result."
    return lambda message: (
        message + note * bool(re.search(r" [a-z_]+=", message) and note not in message)
    )


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, and how many more there are."""
    rest = iter(items)
    shown = ", ".join(repr(str(item)) for item in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{shown} and {more:,} more" if more else shown


def nearest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the valid name closest to a wrong one."""
    names = [str(option) for option in valid]
    parts = re.findall(r"[^:/*+|()\s][^:/*+|()]*", str(name))
    columns = [part.strip() for part in parts if part.strip() != "1"]
    if len(columns) > 1 and set(columns) <= set(names):  # The nearest alone is another model.
        nested = f" Nesting takes a term for {columns[0]!r} too." * ("/" in str(name))
        return f"For their interaction, give the factor as a list: {columns}.{nested}"
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {listing(names, 12)}." if names else "There is none to choose from."


def instead_of(value: object, choices: Sequence[object]) -> str:
    """``nearest``, for the value of a setting."""
    if "emma" in choices and "reml" not in choices and str(value).casefold() in ("reml", "ml"):
        return "Every method gives REML by default; for ML, set reml to false."
    return nearest(value, choices)


def check_choice(
    what: str, value: object, choices: Sequence[str], error: type[GpredError] = ModelError
) -> None:
    if value not in choices:
        raise error(f"Unknown {what} {value!r}. {instead_of(value, choices)}")
