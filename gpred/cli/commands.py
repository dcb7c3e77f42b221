"""The commands and their flags. Each imports its work as it runs, so --help is instant."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gpred
from gpred.cli.arguments import Study, protect
from gpred.cli.genotype_flags import reads_genotypes
from gpred.cli.init import init
from gpred.errors import InputError, advising
from gpred.study import trust
from gpred.study.advice import as_keys

app = typer.Typer(
    help="Genomic prediction: kernels, mixed models, cross-validation and a report.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Trusted = Annotated[
    bool, typer.Option("--trust-config", help="Let the config's formulas run any Python.")
]


def _version(shown: bool) -> None:
    if shown:
        print(f"gpred {gpred.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    pass


app.command()(init)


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
    with advising(as_keys):
        for line in (inspection := Inspection(plan)):
            print(as_keys(line), flush=True)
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
    from gpred.study.forks.control import server

    trust.grant(trusted)
    if not (slurm or context.args):  # Then jobs will run here, and it imports beside this process.
        server()
    from gpred.study.launch import launch

    flags = list(context.args)
    if str(config).startswith("-"):
        config, flags = Path("study.yaml"), [str(config), *flags]
    if verbose:
        flags.append("--verbose")
    launch(config, cores, slurm, flags)


@app.command()
@reads_genotypes
def kernel(
    genotypes: Annotated[list[str], typer.Argument(help="One file, or one a chromosome.")],
    output: Annotated[Path, typer.Option("--output", "-o", help=".gpred, .csv, .tsv or .grm.bin")],
    min_maf: float = 0.0,
    max_missing: float = 1.0,
    shrink: bool = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Write the additive kernel of some genotypes. A config offers the other kernels."""
    protect(genotypes, output)
    read = gpred.read_genotypes(genotypes, **reading)
    made = gpred.a_mat(read, min_maf=min_maf, max_missing=max_missing, shrink=shrink)
    gpred.write_kernel(made, output)
    print(read.description, *(f"Dropped, {why}: {count:,}." for why, count in made.dropped.items()))


@app.command()
@reads_genotypes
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
    *,
    reading: dict[str, Any],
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
    protect([fit, candidates, *files], output, marker_effects)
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
