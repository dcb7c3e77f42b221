"""How large an input may be. docs/limits.md states the same figures to users."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from pandas.errors import ParserError

from gpred.errors import InputError, MemoryLimitError

Options = ParamSpec("Options")
Result = TypeVar("Result")

LINE_BYTES = 500_000_000
LINE_CELLS = 20_000_000
TABLE_COLUMNS = 2_000_000
HEADING_CHARACTERS = 10_000
# Real lines differ, so that short ones pack at most about 50-fold.
REPEATED_LINES, REPEATED_RATIO = 1_000_000, 250
UNPACKED_BYTES, UNPACKED_RATIO = 250_000_000, 10_000
HEADER_BYTES = 250_000_000
KERNEL_DEPTH = 16


def beyond(path: object, what: str, remedy: str) -> InputError:
    return InputError(f"{path} {what}, which is beyond gpred's limit. {remedy}")


@contextmanager
def within_memory(path: object) -> Iterator[None]:
    """A plain error if the system refuses memory, as it does under ``ulimit -v``."""
    try:
        yield
    except (MemoryError, OSError, ParserError) as error:
        if isinstance(error, MemoryError) or re.search("(out of|allocate) memory", str(error)):
            raise MemoryLimitError(
                f"Reading {path} needs more memory than this job may use. Check that it is the "
                "right file; then give the job more memory, or split the file."
            ) from None
        raise


def reader(read: Callable[Options, Result]) -> Callable[Options, Result]:
    """Run a function whose first argument is a path ``within_memory``."""

    @wraps(read)
    def guarded(*arguments: Options.args, **options: Options.kwargs) -> Result:
        path = arguments[0] if arguments else None
        with within_memory(path if isinstance(path, str | os.PathLike) else "the input"):
            return read(*arguments, **options)

    return guarded
