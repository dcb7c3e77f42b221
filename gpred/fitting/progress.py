"""A line on the terminal that shows how a long fit is going."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from math import isnan
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.status import Status

_PATIENCE = 1.0  # Seconds before anything is shown unasked, so that quick fits stay quiet.


@contextmanager
def progress_line(label: str, show: bool | None) -> Iterator[Callable[[int, float], None] | None]:
    """None shows it on a terminal; True always, as plain lines if there is no terminal."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (terminal if show is None else show):
        yield None
        return
    started, status = time.monotonic(), list["Status"]()
    steps = count()
    with ExitStack() as stack:

        def report(iteration: int, loglik: float) -> None:
            # A fit in stages counts from zero in each.
            text = f"{label}: iteration {max(iteration, next(steps))}"
            text += "" if isnan(loglik) else f", log-likelihood {loglik:.6f}"
            if not terminal:
                print(text, file=sys.stderr)
            elif show or time.monotonic() - started > _PATIENCE:
                from rich.console import Console
                from rich.text import Text

                if not status:
                    status.append(stack.enter_context(Console(stderr=True).status("")))
                status[0].update(Text(text))

        yield report
