"""What several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from gpred.errors import InputError

Study = Annotated[Path, typer.Argument(help="The study's config.")]


def protect(inputs: Sequence[str | Path | None], *outputs: Path | None) -> None:
    """Refuse to write over an input."""
    for output in [path for path in outputs if path is not None and path.exists()]:
        if any(file and Path(file).exists() and output.samefile(file) for file in inputs):
            raise InputError(f"{output} is one of the inputs. Give the output another name.")
