"""The command ``gpred init`` and its flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpred.cli.arguments import Study, protect
from gpred.errors import ConfigError, InputError

Files = Annotated[list[str] | None, typer.Option(help="May be given more than once.")]


def _role(words: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COLUMN", help=words)


def init(
    config: Study = Path("study.yaml"),
    phenotypes: Annotated[str | None, typer.Option(help="Your table of records.")] = None,
    genotypes: Files = None,
    pedigree: Annotated[
        str | None, typer.Option(help="With genotypes, it gives single-step.")
    ] = None,
    matrix: Annotated[str | None, typer.Option(help="A relationship matrix.")] = None,
    trait: Files = None,
    id_column: Annotated[
        list[str] | None, typer.Option("--id", help="The column of IDs; twice for two parents.")
    ] = None,
    environment: Annotated[
        list[str] | None, _role("What names a trial or a contemporary group; once a column.")
    ] = None,
    replicate: Annotated[str | None, _role("The column of replicates.")] = None,
    block: Annotated[list[str] | None, _role("Blocks within the replicates or trials.")] = None,
    row: Annotated[str | None, _role("The plots' rows in the field.")] = None,
    column: Annotated[str | None, _role("The plots' columns in the field.")] = None,
    fixed: Annotated[list[str] | None, _role("A fixed factor, such as a treatment.")] = None,
    covariate: Annotated[list[str] | None, _role("A fixed slope, such as on age.")] = None,
    random: Annotated[list[str] | None, _role("A random group, such as a pen.")] = None,
    ignore: Annotated[list[str] | None, _role("A column to leave out of the model.")] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INPUT.OPTION=VALUE",
            help="A reader's option, as in phenotypes.sheet=2024 or genotypes.missing=-1.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the config.")] = False,
) -> None:
    """Work out your records' design, and write a config for it; with no files, the example's."""
    from gpred.io.atomic import atomic
    from gpred.study.home import EXAMPLE

    if config.exists() and not force:
        raise ConfigError(f"{config} exists already. Give another name, or --force.")
    protect([phenotypes, pedigree, matrix, *(genotypes or [])], config)
    if (row is None) != (column is None):
        raise InputError("Give --row and --column together; or, for one alone, --block.")
    files = {
        "phenotypes": phenotypes,
        "genotypes": genotypes,
        "pedigree": pedigree,
        "matrix": matrix,
    }
    roles = {
        "entry": id_column,
        "traits": trait,
        "environment": environment,
        "replicate": replicate and [replicate],
        "blocks": block,
        "grid": row and [row, column],
        "factors": fixed,
        "covariates": covariate,
        "groups": random,
        "ignored": ignore,
    }
    if phenotypes is not None:
        from gpred.cli.reading import input_options
        from gpred.study.template import Draft
        from gpred.trials.roles import Design

        stated: dict[str, Any] = {part: names for part, names in roles.items() if names}
        draft = Draft(files, input_options(read or []), Design(**stated))
        print(*draft.account(), sep="\n")
        text = draft.text()
    elif read or any(files.values()) or any(roles.values()):
        raise InputError("Give --phenotypes too.")
    else:
        text = EXAMPLE.read_text()
    with atomic(config) as file:
        file.write(text)
    print(f"Wrote {config}. Next: gpred check {config}, then gpred run {config}")
