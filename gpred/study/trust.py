"""A config is data, and runs no code of its own unless the user says that it is trusted.

The word is an environment variable, which reaches every job and which no config can set.
"""

import os
import re
from collections.abc import Iterable, Sequence

from gpred.errors import ConfigError, ModelError

VARIABLE = "GPRED_TRUST_CONFIG"
_WITHOUT_FLAG = f" With plain Snakemake, set {VARIABLE}=1 instead."


def grant(trusted: bool) -> None:
    if trusted:
        os.environ[VARIABLE] = "1"


def is_trusted() -> bool:
    return os.environ.get(VARIABLE) == "1"


def refusal(problem: str) -> ConfigError:
    return ConfigError(
        f"{problem} If you trust the config's author, pass --trust-config.{_WITHOUT_FLAG}"
    )


def formula(trait: str, fixed: str, columns: Sequence[str]) -> str:
    """The one way from a config to a formula, so that none is evaluated unchecked."""
    from gpred.model.harmless import check_harmless

    text = f"`{trait}` ~ {fixed}"
    try:
        if not is_trusted():
            check_harmless(text, columns)
    except ModelError as error:
        raise ConfigError(f"{error}" + _WITHOUT_FLAG * ("--trust-config" in str(error))) from None
    return text


def check_submitted_paths(paths: Iterable[str]) -> None:
    """Snakemake's cluster executors put a job's paths into a shell command, not fully quoted."""
    for path in () if is_trusted() else paths:
        if found := re.search(r"[$`\"'\\\n]", path):
            raise refusal(f"A cluster's shell would read the {found[0]!r} in {path!r}. Rename it.")
