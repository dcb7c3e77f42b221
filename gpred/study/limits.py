"""How large a config may be. config/README.md states these limits."""

import re
from collections.abc import Mapping

import yaml

from gpred.errors import ConfigError

FILE_BYTES = 1_000_000
DEPTH = 30
VALUES = 200_000  # Keys count too, and an alias counts as all that it stands for.
CHARACTERS = 5_000_000
DIGITS = 50
SCENARIOS = 10_000
JOBS = 50_000
JOB_CHARACTERS = 100_000_000  # Of the settings of all jobs together.
TOO_DEEP = (
    f"The config is nested more than {DEPTH} deep, or an alias (*name) stands inside what it "
    "names. Write its sections out plainly."
)


def require_at_most(count: float, most: int, what: str) -> None:
    if count > most:
        raise ConfigError(
            f"The config comes to more than {most:,} {what}. Look for a slip in a number, a grid "
            "or an alias (*name), or split it into several studies."
        )


def check_size(config: object) -> None:
    """Walk a config, or YAML's nodes before they become one, only as far as the limits."""
    waiting, values, characters = [(config, 0)], 0, 0
    while waiting:
        value, depth = waiting.pop()
        if depth > DEPTH:
            raise ConfigError(TOO_DEEP)
        inner: list[object] = []
        if isinstance(value, yaml.MappingNode | Mapping):
            pairs = value.items() if isinstance(value, Mapping) else value.value
            inner = [each for pair in pairs for each in pair]
        elif isinstance(value, yaml.SequenceNode | list | tuple | set):
            inner = value.value if isinstance(value, yaml.Node) else list(value)
        elif isinstance(value, yaml.ScalarNode) and value.tag.endswith(":int"):
            require_at_most(len(value.value), DIGITS, "digits in one number")
        elif isinstance(value, int) and abs(value) >= 10**DIGITS:
            require_at_most(DIGITS + 1, DIGITS, "digits in one number")
        elif isinstance(value, str | bytes):
            require_at_most(characters := characters + len(value), CHARACTERS, "characters")
            if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
                raise ConfigError(f"{value[:60]!r} holds a character that is not text. Retype it.")
        require_at_most(values := values + len(inner), VALUES, "keys and values")
        waiting += [(each, depth + 1) for each in inner]
