"""The options of ``read_genotypes`` as flags, for the commands that read genotypes."""

import ast
import inspect
import re
import shlex
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from gpred.errors import InputError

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
_ADVICE = re.compile(rf"\b({'|'.join(FLAGS)})=(\[[^]]*]|'[^']*'|-?\d+(?:\.\d+)?)?")


def reads_genotypes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags in place of its parameter ``reading``, and advise in them."""

    @wraps(command)
    def run(**given: Any) -> None:
        stated = {name: given.pop(name) for name in FLAGS}
        reading = {name: value for name, value in stated.items() if value not in (None, [])}
        show = warnings.showwarning
        warnings.showwarning = lambda message, *rest: show(as_flags(str(message)), *rest)
        try:
            command(**given, reading=reading)
        except InputError as error:
            raise InputError(as_flags(str(error))) from None
        finally:
            warnings.showwarning = show

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    for name, (kind, words) in FLAGS.items():
        flag: Any = Annotated[kind | None, typer.Option(help=words)]
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=flag))
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def as_flags(message: str) -> str:
    """A reader's markers_in='rows' as --markers-in=rows."""

    def flags(advice: re.Match[str]) -> str:
        flag = "--" + advice[1].replace("_", "-")
        try:
            value = ast.literal_eval(advice[2] or "")
        except (SyntaxError, ValueError):
            return f"{flag} {advice[2] or ''}".strip()
        values = (value or [""]) if isinstance(value, list) else [value]
        return " ".join(f"{flag}={shlex.quote(str(each))}" for each in values)

    return _ADVICE.sub(flags, message)
