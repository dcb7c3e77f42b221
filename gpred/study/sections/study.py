"""The whole config, with its sections for cross-validation, predictions and simulations."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)
import inspect
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpred.fitting.result import Fit
from gpred.model.specs import as_names
from gpred.simulation.scenarios import TYPES
from gpred.simulation.studies import simulation_study
from gpred.study.graph import Spec
from gpred.study.sections.base import Count, Distinct, Names, Section, Share, Text, section
from gpred.study.sections.crossing import Crossing
from gpred.study.sections.inputs import Kernel, Phenotypes, Qc, Reading
from gpred.study.sections.models import Model
from gpred.validation import scheme


@section
class Scheme(Section):
    """A cross-validation.

    Parameters
    ----------
    models
        The models to test. By default all are tested.
    batches
        The number of separate jobs that share the folds. By default a large table has one for
        each repeat, and a small table one in all. A Bayesian marker model has one for each fold.
    candidates
        With a cut-off, a table of those whom the bias, dispersion and ratio of accuracies are taken
        over, such as young sires. By default they are the candidates whose records are tested.
    """

    source = scheme.Scheme
    candidates: Text | None
    models: Names | None = None
    batches: Count | None = None


@section
class Prediction(Section):
    """New genotypes to score.

    Parameters
    ----------
    model
        The model whose fits score the new genotypes.
    genotypes
        A file or a list of files. With a kernel for each parent, a mapping from factor to files.
    reading
        How the files are read. By default they are read as the training genotypes were.
    candidates
        A table of the crosses or lines to score. By default all new ones are scored.
    """

    borrows = {Fit.predict: ("max_missing", "pev")}
    model: Text
    genotypes: Names | dict[str, Names]
    reading: Reading | None = None
    candidates: Text | None = None
    max_missing: Share


@section
class Scenario(Section):
    """A design to simulate.

    Parameters
    ----------
    type
        "twoway" has two crossed random factors, "genomic" has a trait that markers control, and
        "hybrids" has crosses between two pools of parents.
    grid
        A list of values for any of the other keys. Each combination becomes a scenario.
    variances
        twoway: those of the two factors and the residual, by default [5, 2, 10]. hybrids: those of
        the two pools, their interaction and the residual, by default [1, 1, 0.5, 2].
    markers
        genomic and hybrids: the number of simulated markers, by default 1000 and 500.
    """

    borrows = {kind: tuple(inspect.signature(kind).parameters) for kind in TYPES.values()}
    type: Literal[tuple(TYPES)] = "twoway"  # type: ignore[valid-type]
    grid: dict[str, Annotated[list[object], Field(min_length=1)]] = {}
    records: Count
    levels: list[int]
    variances: list[float] | None = None  # The default of these two goes by the type.
    markers: Annotated[int, Field(ge=0)] | None = None
    imbalance: Annotated[float, Field(ge=0)]
    genotypes: Names | None
    individuals: Annotated[int, Field(ge=3)]
    inbred: bool
    heritability: Share
    qtl: Count
    parents: list[int]
    crosses: Count
    plots: Count

    @model_validator(mode="after")
    def _read_grid(self) -> Self:
        for key, values in self.grid.items():
            values[:] = [getattr(self.model_validate({key: value}), key) for value in values]
        return self


@section
class Simulation(Section):
    """A simulation study of estimators.

    Parameters
    ----------
    batch_size
        The number of replicates in one job.
    estimators
        The estimators to compare.
    scenarios
        The designs to simulate, under names of your choice.
    """

    borrows = {simulation_study: ("replicates",)}
    replicates: Annotated[int, Field(ge=2)]
    batch_size: Count = 250
    estimators: Distinct = ["reml"]
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1)] = {
        "twoway": Scenario.model_validate({})
    }


@section
class Config(Section):
    """A gpred study.

    Parameters
    ----------
    title
        The heading of the report.
    output
        The folder for all results.
    seed
        It fixes the folds, the chains and the simulations, so that a second run gives the same.
    example_data
        A folder that gpred fills with the example's simulated files. Your own study has none.
    phenotypes
        The table of records; or a mapping that also says how it is read.
    traits
        The columns of that table to analyse.
    lower_is_better
        Traits that the report ranks lowest first. Tables on disk are always highest first.
    qc
        Quality control for all genotypes.
    kernels
        The relationship matrices, under names of your choice.
    models
        The models to fit, under names of your choice.
    cross_validation
        The ways to test the models, under names of your choice.
    predictions
        The sets of new genotypes to score, under names of your choice.
    crossing
        Which crosses to make.
    simulations
        The simulation studies, under names of your choice.
    """

    title: str = "Genomic prediction report"
    output: Text = "results"
    seed: Annotated[int, Field(ge=0)] = 1
    example_data: Text | None = None
    phenotypes: Text | Phenotypes | None = None
    traits: Names | None = None
    lower_is_better: Names | None = None
    qc: Qc | None = None
    kernels: dict[str, Kernel] = {}
    models: dict[str, Model] = {}
    cross_validation: dict[str, Scheme] = {}
    predictions: dict[str, Prediction] = {}
    crossing: Crossing | None = None
    simulations: dict[str, Simulation] = {}

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        """What one section takes from another. The report shows it, with the study's defaults."""
        if isinstance(self.phenotypes, str):
            self.phenotypes = Phenotypes(file=self.phenotypes)
        traits, names = list(as_names(self.traits)), list(self.models)
        for model in self.models.values():
            model.traits = list(as_names(model.traits)) or traits
        for each in self.cross_validation.values() if names else ():
            each.models = list(as_names(each.models)) or names
        for study in self.simulations.values():
            study.model_fields_set.update(Simulation.model_fields)
        self.model_fields_set.update(["output", "seed"])
        return self

    @property
    def records(self) -> Spec:
        """The phenotypes' file, and how it is read."""
        return self.phenotypes.given() if isinstance(self.phenotypes, Phenotypes) else {}
