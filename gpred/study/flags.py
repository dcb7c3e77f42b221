"""The flags that ``gpred run`` hands to Snakemake, read beforehand as Snakemake will read them."""

import difflib
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import NoReturn

from gpred.errors import InputError

_OWN = ("--cores", "--slurm", "--trust-config", "--verbose", "--help", "--dry-run")
# With any of these Snakemake runs no job, and what it prints is the answer.
_ONLY_LOOKING = """dryrun dag rulegraph filegraph d3dag summary detailed_summary lint unlock
    list_rules list_target_rules list_changes list_input_changes list_params_changes list_untracked
    list_conda_envs print_compilation containerize archive cleanup_metadata cleanup_shadow
    conda_cleanup_envs conda_create_envs_only container_cleanup_images delete_all_output
    delete_temp_output generate_unit_tests""".split()  # noqa: SIM905


def read_flags(flags: Sequence[str]) -> Namespace:
    """A mistake gets a line of its own, where Snakemake would print some pages of usage."""
    from snakemake.cli import get_argument_parser

    parser = get_argument_parser()
    known = parser._option_string_actions  # noqa: SLF001
    names = [flag.partition("=")[0] for flag in flags]
    for name in names:
        long, shortened = name.startswith("--"), [each for each in known if each.startswith(name)]
        if long and name != "--" and name not in known and len(shortened) != 1:
            raise _unknown(name, known)
        if len(name) > 3 and f"-{name}" in (*_OWN, *known):  # Or -dry-run would be -d ry-run.
            raise _unknown(name, known)

    def refuse(message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See gpred run --help.")

    parser.error = refuse
    try:
        return parser.parse_args(list(flags))
    except InputError:
        raise
    except Exception as error:  # Each of Snakemake's readers of a value has its own kind.
        refuse(str(error).rstrip(".") or repr(error))


def _unknown(name: str, known: Iterable[str]) -> InputError:
    """gpred's own few flags are likelier to be meant than Snakemake's hundreds."""
    close = difflib.get_close_matches(name.lower(), _OWN, n=1, cutoff=0.8)
    close = close or difflib.get_close_matches(name.lower(), [*_OWN, *known], n=1, cutoff=0.65)
    remedy = f"Did you mean {close[0]}?" if close else "See gpred run --help, or snakemake --help."
    return InputError(f"There is no flag {name}. {remedy}")


def only_looks(options: Namespace) -> bool:
    reporting = (options.report or options.reporter) and not options.report_after_run
    return bool(reporting) or any(getattr(options, name, None) for name in _ONLY_LOOKING)
