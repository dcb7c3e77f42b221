"""The options of ``read_genotypes`` as flags, for the commands that read genotypes."""

import inspect
from collections.abc import Callable
from functools import partial, wraps
from typing import Annotated, Any

import typer

from gpred.errors import advising
from gpred.study.advice import as_flags

FLAGS: dict[str, tuple[Any, str]] = {
    "coding": (str, "dosage, centred, binary or letters."),
    "ploidy": (int, "The number of chromosome sets."),
    "missing": (list[str], "A further code for no call."),
    "markers_in": (str, "rows or columns."),
    "field": (str, "GT or DS, of a VCF file."),
    "format": (str, "The kind of file, if it is not recognised."),
    "sheet": (str, "The name of a workbook's sheet."),
    "encoding": (str, "The text encoding."),
    "ignore": (list[str], "A row or column that holds no calls."),
}


def reads_genotypes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags in place of its parameter ``reading``, and advise in them."""

    @wraps(command)
    def run(**given: object) -> None:
        stated = {name: given.pop(name) for name in FLAGS}
        reading = {name: value for name, value in stated.items() if value not in (None, [])}
        with advising(partial(as_flags, flags=FLAGS)):
            command(**given, reading=reading)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    for name, (kind, words) in FLAGS.items():
        flag: object = Annotated[kind | None, typer.Option(help=words)]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=flag))
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
