"""All that a run and its jobs print, turned from the terminal into a file."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Lock, Thread
from typing import BinaryIO, Self

_KEPT = 2**16  # Bytes of the end, which explain a failure even if the disk is full.


class Transcript:
    """It takes over the process's own streams, since the jobs inherit those."""

    def __init__(self, echo: bool) -> None:
        self.path: Path | None = None
        self._echo, self._end, self._lock = echo, b"", Lock()
        self._file: BinaryIO | None = None
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        self.terminal = self._undo.enter_context(
            open(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace", buffering=1)
        )
        source, sink = os.pipe()
        reader = Thread(target=self._copy, args=[source], daemon=True)
        reader.start()
        self._undo.callback(reader.join, 2)  # A process that a job left behind may hold the pipe.
        for number, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            self._undo.callback(os.close, saved := os.dup(number))
            self._undo.callback(os.dup2, saved, number)
            self._undo.callback(stream.flush)
            os.dup2(sink, number)
        os.close(sink)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # The terminal may have gone.
            self._undo.close()
        with self._lock:
            if self._file:
                self._file.close()
            self._file, self._echo = None, False

    def keep_in(self, path: Path) -> None:
        """Add to this file from now on, starting with what was printed before it was known."""
        with self._lock, suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file, self.path = path.open("ab", buffering=0), path.absolute()
            self._file.write(self._end)

    @property
    def lines(self) -> list[str]:
        """The latest that are not blank."""
        return [line for line in self._end.decode(errors="replace").splitlines() if line.strip()]

    def _copy(self, source: int) -> None:
        with open(source, "rb", buffering=0) as pipe:
            while text := pipe.read(_KEPT):
                with self._lock:
                    self._end = (self._end + text)[-_KEPT:]
                    # It must read on whatever happens, or the jobs would wait for ever.
                    with suppress(OSError):
                        if self._file:
                            self._file.write(text)
                    with suppress(OSError, ValueError):
                        if self._echo:
                            self.terminal.buffer.write(text)
                            self.terminal.flush()
