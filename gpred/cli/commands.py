"""The commands and their flags. Each imports its work as it runs, so --help is instant."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gpred
from gpred.errors import ConfigError, InputError
from gpred.study import trust

app = typer.Typer(
    help="Genomic prediction: kernels, mixed models, cross-validation and a report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Study = Annotated[Path, typer.Argument(help="The study's config.")]
Trusted = Annotated[
    bool, typer.Option("--trust-config", help="Let the config's formulas run any Python.")
]
Files = Annotated[list[str] | None, typer.Option(help="May be given more than once.")]


def _role(words: str) -> Any:
    return typer.Option(metavar="COLUMN", help=words)


def _version(shown: bool) -> None:
    if shown:
        print(f"gpred {gpred.__version__}")
        raise typer.Exit


def _protect(inputs: list[Any], *outputs: Path | None) -> None:
    for output in [path for path in outputs if path is not None and path.exists()]:
        if any(file and Path(file).exists() and output.samefile(file) for file in inputs):
            raise InputError(f"{output} is one of the inputs. Give the output another name.")


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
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
    _protect([phenotypes, pedigree, matrix, *(genotypes or [])], config)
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


@app.command()
def check(config: Study = Path("study.yaml"), trusted: Trusted = False) -> None:
    """Read a study's inputs without fitting, and show what was understood."""
    from gpred.study.check import Inspection
    from gpred.study.config import prepare
    from gpred.study.jobs import Plan
    from gpred.study.schema import load_config
    from gpred.study.workflow import check_for_r

    trust.grant(trusted)
    plan = Plan(prepare(load_config(config)))
    check_for_r(plan)
    for line in (inspection := Inspection(plan)):
        print(line, flush=True)
    if inspection.problems:
        raise InputError("\n  - ".join(["These jobs would fail:", *inspection.problems]))


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def run(
    context: typer.Context,
    config: Study = Path("study.yaml"),
    cores: Annotated[
        str | None, typer.Option(help="By default, all that this process may use.")
    ] = None,
    slurm: Annotated[bool, typer.Option("--slurm", help="Submit the jobs to Slurm.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Snakemake's whole log.")] = False,
    trusted: Trusted = False,
) -> None:
    """Run a study. Further flags, such as --dry-run, go to Snakemake."""
    from gpred.study.launch import launch

    trust.grant(trusted)
    flags = list(context.args)
    if str(config).startswith("-"):
        config, flags = Path("study.yaml"), [str(config), *flags]
    if verbose:
        flags.append("--verbose")
    launch(config, cores, slurm, flags)


@app.command()
def kernel(
    genotypes: Annotated[list[str], typer.Argument(help="One file, or one a chromosome.")],
    output: Annotated[Path, typer.Option("--output", "-o", help=".gpred, .csv, .tsv or .grm.bin")],
    min_maf: float = 0.0,
    max_missing: float = 1.0,
    shrink: bool = False,
) -> None:
    """Write the additive kernel of some genotypes. A config offers the other kernels."""
    _protect(genotypes, output)
    read = gpred.read_genotypes(genotypes)
    made = gpred.a_mat(read, min_maf=min_maf, max_missing=max_missing, shrink=shrink)
    gpred.write_kernel(made, output)
    print(read.description, *(f"Dropped, {why}: {count:,}." for why, count in made.dropped.items()))


@app.command()
def predict(
    fit: Annotated[Path, typer.Argument(help="A saved fit, such as fits/MODEL/TRAIT/fit.gpred.")],
    genotypes: Annotated[
        list[str], typer.Argument(help="Files; with a kernel for each parent, FACTOR=FILE.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The table of GEBVs.")],
    candidates: Annotated[
        str | None, typer.Option(help="A table of the crosses or lines to score.")
    ] = None,
    marker_effects: Annotated[
        Path | None, typer.Option(help="Write the marker effects here.")
    ] = None,
    max_missing: Annotated[
        float, typer.Option(help="The share of markers that may be absent.")
    ] = 0.1,
    pev: Annotated[bool, typer.Option(help="Whether to give PEV and reliability.")] = True,
    coding: Annotated[str | None, typer.Option(help="dosage, centred, binary or letters.")] = None,
    missing: Annotated[list[str] | None, typer.Option(help="A further code for no call.")] = None,
    markers_in: Annotated[str | None, typer.Option(help="rows or columns.")] = None,
) -> None:
    """Score newly genotyped lines, or crosses of new parents, without refitting."""
    from gpred.study import fit_tables, scoring

    by_factor: dict[str, list[str]] = {}
    for given in genotypes:
        factor, _, file = ("", "", given) if Path(given).exists() else given.rpartition("=")
        by_factor.setdefault(factor, []).append(file)
    if "" in by_factor and len(by_factor) > 1:
        raise InputError("Name the factor of every file, as FACTOR=FILE, or of none.")
    files = [file for own in by_factor.values() for file in own]
    _protect([fit, candidates, *files], output, marker_effects)
    reading: dict[str, Any] = {"coding": coding, "missing": missing or (), "markers_in": markers_in}
    saved = gpred.load_fit(fit)
    table = scoring.score(
        saved, by_factor.get("", by_factor), reading, candidates, max_missing=max_missing, pev=pev
    )
    if marker_effects is not None:
        gpred.write_table(fit_tables.marker_effects(saved, True), marker_effects, digits=12)
    gpred.write_table(
        table if saved.converged else table.assign(converged=False), output, digits=12
    )
    for factor, counts in table.attrs["markers"].items():
        print(
            f"Markers of {factor}: "
            + ", ".join(f"{what} {count:,}" for what, count in counts.items())
        )
    print(f"Wrote {len(table):,} candidates to {output}")
