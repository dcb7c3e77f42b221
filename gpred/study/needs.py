"""What a kernel or a model needs of a computer, from its dimensions alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gpred._resources import memory_limit
from gpred.fitting.table import SAMPLING
from gpred.model.specs import as_names
from gpred.sampling.settings import DRAWS
from gpred.study.graph import Spec
from gpred.study.loading import is_packed

if TYPE_CHECKING:
    from gpred.fitting.forecast import Forecast

FLOPS = 1e10  # Of one slow core.
_START_BYTES, _START_MINUTES = 8e8, 10


@dataclass(frozen=True)
class Need:
    bytes: float = 0.0
    flops: float = 0.0
    most_threads: int = 16

    @property
    def threads(self) -> int:
        """Small jobs run side by side instead. Snakemake lowers this to the cores that it has."""
        return min(1 if self.flops < 5e10 else 4 if self.flops < 1e14 else 16, self.most_threads)

    @property
    def is_small(self) -> bool:
        """Whether it may be so brief that the start of Python would count."""
        return self.flops < 3e13 and self.bytes < 4e9

    def megabytes(self, attempt: int = 1) -> int:
        return int((_START_BYTES + self.bytes) * 2 ** (attempt - 1) / 1e6)

    def minutes(self, attempt: int = 1) -> int:
        minutes = _START_MINUTES + self.flops / FLOPS / self.threads**0.5 / 60
        return int(minutes * 2 ** (attempt - 1))


def kernel_need(individuals: int, markers: int, options: Spec) -> Need:
    calls = float(individuals) * markers
    if is_packed(individuals, options):
        return Need(calls / 2, 200 * calls)
    imputing = options.get("impute") == "em"
    costly = bool(imputing or options.get("bend") or "pedigree" in options)
    size = (56 if costly else 24) * individuals**2 + calls * (24 if imputing else 1)
    return Need(size, individuals * calls + 10 * costly * individuals**3)


@dataclass
class _Terms:
    """What a model's terms add up to."""

    dense: float = 0  # Equations with no sparse inverse,
    sparse: float = 0  # and with one.
    stored: float = 0.0  # Bytes beside the equations.
    swept: float = 0.0  # Operations in a sweep of the markers that have a prior.
    calls: float = 0.0  # Genotypes that each round of the iterative engine reads.


def _terms(model: Spec, records: int, kernels: dict[str, Spec]) -> _Terms:
    traits, total, staged = len(model["traits"]), _Terms(sparse=records), model.get("stages") == 2
    spatial = isinstance(residual := model.get("residual"), dict) and "ar1" in residual
    correlated = staged and not model.get("weighted_means")  # Then every kernel is a matrix.
    iterative = model.get("engine") == "iterative" or model.get("method") in SAMPLING
    for term in model["random"].values():
        own = [kernels.get(name, {}) for name in as_names(term.get("kernel")) if name]
        if term.get("prior"):  # A byte a call, the kept draws, and those of the individuals.
            individuals, markers = own[0].get("levels", 0), float(own[0].get("markers", 0))
            each = 4 * records if term.get("combine") == "sum" else min(records, individuals)
            total.stored += markers * (each + individuals / 2) + min(12e3 * markers, 3e8)
            total.stored += 12e3 * individuals
            total.swept += markers * (each + 1000)
            continue
        if ("spline" in term or spatial) and not staged:
            total.dense += records * traits  # A field's plots are all related.
        levels = 1
        for kernel in own if term.get("combine", "product") != "sum" else own[:1]:
            levels *= kernel.get("levels", 0)
        effects = traits * (4 if "by" in term or "slopes" in term else 1)
        total.stored += 600.0 * levels * traits
        # A marker kernel is read as it is by the iterative engine, and unpacked by the others.
        markers = own[0].get("markers", 0) if len(own) == 1 and "genotyped" not in own[0] else 0
        if (own and correlated) or not all(kernel.get("sparse") for kernel in own):
            total.dense += min(levels * effects, records * traits)
        elif markers and not (iterative or model.get("fix")):
            total.dense += min(levels, markers) * effects
            total.stored += 32.0 * levels * min(levels, markers)
        else:
            total.sparse += levels * effects**2
            total.calls += float(levels) * markers
    return total


def model_need(model: Spec, records: int, kernels: dict[str, Spec]) -> Need:
    """``kernels`` has, by name, the ``levels`` of each kernel and whether it is ``sparse``."""
    traits, terms = len(model["traits"]), _terms(model, records, kernels)
    order = float(min(terms.dense, records * traits))
    if model.get("engine") == "dense" or model.get("method") == "emma":
        order = float(records * traits)
    rounds = {"gibbs": 100, "mcem": 30, "nr": 5, "em": 4}.get(model.get("method", ""), 1)
    per_equation = 800 if terms.sparse > 1e6 else 8000
    size = 48 * order**2 + _held(kernels) + terms.stored + per_equation * terms.sparse * traits
    if model.get("family") == "threshold" and model.get("method") != "gibbs":
        size, rounds = size + 100 * order**2, 20  # A step holds several factors, and finds a mode.
    # Single-step holds its genotypes, and the matrices of those that it can to estimate variances.
    genotyped = [
        (k["genotyped"], k.get("markers", 0)) for k in kernels.values() if "genotyped" in k
    ]
    calls = sum(float(count) * markers for count, markers in genotyped)
    formed = [n for n, _ in genotyped if not (model.get("fix") and is_packed(n, {"pedigree": ""}))]
    size += (calls + terms.calls) / 2
    size += sum(72.0 * n**2 for n in formed if 48.0 * n**2 <= memory_limit())
    sampler = model.get("sampler", {})
    sweeps = sampler.get("burn_in", 1000) + sampler.get("thin", 1) * sampler.get("draws", DRAWS)
    sampling = 3 * terms.swept * sweeps * sampler.get("chains", 2)
    each = 15 * order**3 + 2e6 * terms.sparse * traits + 1000 * calls + 5000 * terms.calls
    return Need(size, rounds * each + sampling)


def blocked_need(expected: "Forecast", kernels: dict[str, Spec]) -> Need | None:
    """The blocked engine's own count, since its work cannot be told from the number of records."""
    if expected.engine != "blocked" or expected.cost is None:
        return None
    size = 1.5 * expected.cost.memory + _held(kernels)
    return Need(size, 2 * expected.steps * expected.cost.operations)


def _held(kernels: dict[str, Spec]) -> float:
    """The bytes of those that are matrices."""
    return sum(8.0 * k.get("levels", 0) ** 2 for k in kernels.values() if not k.get("sparse"))
