"""A config file read as YAML and held to the schema, with the nearest valid key named."""

import datetime
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, reduce
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from gpred.errors import ConfigError, instead_of, nearest
from gpred.study import limits, trust
from gpred.study.home import HOME

_WORDS = {"object": "a mapping", "array": "a list", "string": "text", "integer": "a whole number"}
_WORDS |= {"number": "a number", "boolean": "true or false", "null": "empty"}


class _Loader(yaml.SafeLoader):
    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        self.depth += 1
        if self.depth > limits.DEPTH:
            raise ConfigError(limits.TOO_DEEP)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def compose_mapping_node(self, anchor: dict[str, yaml.Node]) -> yaml.MappingNode:
        """YAML lets the second of two equal keys win, which would lose a model in silence."""
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key {key.value!r} comes twice"
                    raise yaml.MarkedYAMLError(None, None, problem, key.start_mark)
                seen.add(key.value)
        return node

    def construct_document(self, node: yaml.Node) -> object:
        limits.check_size(node)  # Before merge keys copy what their aliases stand for.
        return super().construct_document(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> object:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError, OverflowError):
            problem = f"a value is not the {node.tag.rpartition(':')[2]} that it seems; quote it"
            raise yaml.MarkedYAMLError(None, None, problem, node.start_mark) from None


def load_config(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            text = file.read(limits.FILE_BYTES + 1)
        limits.require_at_most(len(text), limits.FILE_BYTES, "bytes")
        config = yaml.load(text, _Loader)
    except OSError as error:
        raise ConfigError(
            f"{path} cannot be read: {error.strerror}. gpred init writes a config."
        ) from None
    except ConfigError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # The last two from escapes.
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else str(path)
        raise ConfigError(
            f"{where} is not valid YAML: {getattr(error, 'problem', error)}."
        ) from None
    if not isinstance(config, dict):
        raise ConfigError(f"{path} should hold keys such as phenotypes, traits and models.")
    limits.check_size(config)
    if "__use_yte__" in config and not trust.is_trusted():
        raise trust.refusal(f"{path} has __use_yte__, by which Snakemake would run code in it.")
    return config


@cache
def schema() -> dict[str, Any]:
    return yaml.load(
        (HOME / "workflow/schemas/config.schema.yaml").read_text(),
        getattr(yaml, "CSafeLoader", yaml.SafeLoader),
    )


def _resolved(rule: Any) -> dict[str, Any]:
    while isinstance(rule, dict) and "$ref" in rule:
        rule = reduce(dict.__getitem__, rule["$ref"].split("/")[1:], schema())
    return rule if isinstance(rule, dict) else {}


def _as_meant(value: Any, rule: Any) -> Any:
    """Undo YAML's guesses: a trait 2020 is text, 1e-6 a number, and a bare section empty."""
    rule = _resolved(rule)
    types = [rule["type"]] if isinstance(rule.get("type"), str) else rule.get("type", [])
    if isinstance(value, Mapping):
        inner, other = rule.get("properties", {}), rule.get("additionalProperties")
        return {str(key): _as_meant(each, inner.get(key, other)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_meant(each, rule.get("items")) for each in value]
    if value is None and types == ["object"]:
        return {}
    numeric = "number" in types or "integer" in types
    if isinstance(value, str) and numeric and "string" not in types:
        with suppress(ValueError):
            value = float(value)
    if isinstance(value, float) and "integer" in types and value.is_integer():
        return int(value)
    plain = type(value) in (int, float) and "string" in types and not numeric
    return str(value) if plain or isinstance(value, datetime.date | Path) else value


def _messages(error: Any) -> Iterator[str]:
    where = ".".join(map(str, error.absolute_path)) or "the config"
    if error.validator == "additionalProperties":
        valid = error.schema["properties"]
        yield from (
            f"{where}: unknown key {key!r}. {nearest(key, valid)}"
            for key in error.instance
            if key not in valid
        )
    elif error.validator == "enum":
        yield (
            f"{where}: {error.instance!r} is not valid. "
            f"{instead_of(error.instance, error.validator_value)}"
        )
    elif error.validator == "type":
        types = (
            [error.validator_value]
            if isinstance(error.validator_value, str)
            else error.validator_value
        )
        quote = " YAML reads a bare no, yes, on or off as false or true: quote it." * isinstance(
            error.instance, bool
        )
        yield (
            f"{where} must be {' or '.join(map(_WORDS.__getitem__, types))}, not "
            f"{error.instance!r}.{quote}"
        )
    else:
        yield f"{where}: {error.message}."


def validated(config: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the config, or an error that lists all that is wrong with its keys and values."""
    from jsonschema import Draft202012Validator

    limits.check_size(config)
    config = _as_meant(config, schema())
    refuse(
        [
            message
            for error in Draft202012Validator(schema()).iter_errors(config)
            for message in _messages(error)
        ]
    )
    return dict(config)


def refuse(problems: Iterable[str]) -> None:
    """Only the first are listed, since finding the nearest name for each takes time."""
    if first := dict.fromkeys(islice(problems, 40)):
        raise ConfigError("\n  - ".join(["The config has to be mended:", *first]))
