"""The readers' options, as ``--read INPUT.OPTION=VALUE`` gives them."""

import re
from collections.abc import Iterable
from typing import Any

import yaml

from gpred.errors import InputError, nearest
from gpred.study.sections import inputs

_PEDIGREE = (
    *inputs.PedigreeColumns.model_fields,
    "unknown",
    "groups",
    *inputs.PedigreeFile.model_fields,
)
_OPTIONS = {
    "phenotypes": [key for key in inputs.Phenotypes.model_fields if key != "file"],
    "genotypes": list(inputs.Reading.model_fields),
    "pedigree": [key for key in _PEDIGREE if key != "file"],
    "matrix": ["sheet", "encoding", "bend", "ids", "inverse"],
}


def input_options(given: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each input's options. A value is read as YAML, so that it may be a number or a list."""
    options: dict[str, dict[str, Any]] = {}
    for each in given:
        if not (parts := re.fullmatch(r"(\w+)\.([\w-]+)=(.+)", each, re.DOTALL)):
            raise InputError(
                f"--read takes INPUT.OPTION=VALUE, as in genotypes.missing=-1, not {each!r}."
            )
        source, key, text = parts[1], parts[2].replace("-", "_"), parts[3]
        if source not in _OPTIONS:
            raise InputError(f"--read has no input {source!r}. {nearest(source, _OPTIONS)}")
        if key not in _OPTIONS[source]:
            raise InputError(
                f"--read has no option {key!r} for the {source}. {nearest(key, _OPTIONS[source])}"
            )
        own, value = options.setdefault(source, {}), _value(text)
        if key in ("missing", "unknown", "groups"):  # Codes add up, and are lists.
            codes = value if isinstance(value, list) else [value]
            value = [*own.get(key, ()), *(codes if key == "missing" else map(str, codes))]
        own[key] = value
    return options


def _value(text: str) -> Any:
    """Marks such as ; - ? and * stay as they are, though YAML has its own uses for some."""
    if not re.search(r"\w", text) and not re.fullmatch(r"""(['"]).*\1""", text):
        return text
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        return text
    spelt = isinstance(value, list | dict | str) or str(value).lower() == text.lower()
    return value if spelt else text
