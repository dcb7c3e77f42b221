"""The whole config, with its sections for cross-validation, predictions and simulations."""

# ruff: noqa: RUF012 (pydantic copies a default for each instance)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from gpred.model.specs import as_names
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
    max_missing
        The share of the model's markers that the new genotypes may lack.
    pev
        Whether to give prediction error variances and reliabilities.
    """

    model: Text
    genotypes: Names | dict[str, Names]
    reading: Reading | None = None
    candidates: Text | None = None
    max_missing: Share = 0.1
    pev: bool = True


@section
class Scenario(Section):
    """A design to simulate.

    Parameters
    ----------
    type
        "twoway" has two crossed random factors, "genomic" has a trait that markers control, and
        "hybrids" has crosses between two pools of parents.
    grid
        A list of values for any of the keys below. Each combination becomes a scenario.
    records
        twoway: the number of records, by default 1000.
    levels
        twoway: the number of levels of each factor, by default [100, 100].
    variances
        twoway: those of the two factors and the residual, by default [5, 2, 10]. hybrids: those of
        the two pools, their interaction and the residual, by default [1, 1, 0.5, 2].
    imbalance
        twoway: the coefficient of variation of the levels' chances of a record, by default 0.
    genotypes
        genomic: your own genotypes, to use instead of simulated ones.
    individuals
        genomic: the number of simulated individuals, by default 200.
    markers
        genomic and hybrids: the number of simulated markers, by default 1000 and 500.
    inbred
        genomic: whether the simulated individuals are inbred. By default they are not.
    heritability
        genomic: the trait's heritability, by default 0.5.
    qtl
        genomic: the number of markers that affect the trait, by default 100.
    parents
        hybrids: the size of each pool, by default [20, 20].
    crosses
        hybrids: the number of crosses that are grown, by default 150.
    plots
        hybrids: the number of records of each cross, by default 2.
    """

    type: Literal["twoway", "genomic", "hybrids"] = "twoway"
    grid: dict[str, Annotated[list[object], Field(min_length=1)]] = {}
    records: Count | None = None
    levels: list[int] | None = None
    variances: list[float] | None = None
    imbalance: Annotated[float, Field(ge=0)] | None = None
    genotypes: Names | None = None
    individuals: Annotated[int, Field(ge=3)] | None = None
    markers: Annotated[int, Field(ge=0)] | None = None
    inbred: bool | None = None
    heritability: Share | None = None
    qtl: Count | None = None
    parents: list[int] | None = None
    crosses: Count | None = None
    plots: Count | None = None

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
    replicates
        The number of data sets that are simulated for each scenario.
    batch_size
        The number of replicates in one job.
    estimators
        The estimators to compare.
    scenarios
        The designs to simulate, under names of your choice.
    """

    replicates: Annotated[int, Field(ge=2)] = 100
    batch_size: Count = 250
    estimators: Distinct = ["reml"]
    scenarios: Annotated[dict[str, Scenario], Field(min_length=1)] = {"twoway": Scenario()}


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
