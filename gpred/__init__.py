"""Genomic prediction: kernels, mixed models and cross-validation.

The names in ``__all__`` are the public interface; the subpackages are private. Each name is
imported on first use, so that ``import gpred`` and ``gpred --help`` answer at once.
"""

from importlib import import_module
from typing import Any

from gpred._version import __version__ as __version__

_PUBLIC = {
    "errors": [
        "ConfigError",
        "ConvergenceError",
        "ConvergenceWarning",
        "GpredError",
        "GpredWarning",
        "InputError",
        "MemoryLimitError",
        "ModelError",
    ],
    "kernels.base": ["Kernel"],
    "data.genotypes": ["Genotypes", "as_genotypes"],
    "data.quality": ["QualityControl", "quality_control"],
    "io.genotypes": ["read_genotypes", "write_genotypes"],
    "io.kernels": ["read_kernel", "write_kernel"],
    "io.table": ["read_table", "write_table"],
    "kernels.components": ["PrincipalComponents", "principal_components"],
    "kernels.marker": ["marker_kernel"],
    "kernels.matrix": ["as_kernel", "bend", "blend"],
    "kernels.relationship": ["a_mat", "d_mat", "e_mat", "gaussian_kernel", "merge_kernels"],
    "model.specs": ["Random", "Residual"],
    "fitting.api": ["fit", "fit_arrays", "load_fit"],
    "fitting.likelihood_ratio": ["likelihood_ratio"],
    "fitting.options": ["Control"],
    "fitting.result": ["Fit"],
    "estimators.sampler": ["Sampler"],
    "estimators.henderson": ["Henderson3", "henderson3"],
    "simulation.population": ["simulate_genotypes", "simulate_trait"],
    "simulation.studies": ["SimulationStudy", "simulation_study"],
    "validation.cross_validate": ["cross_validate"],
    "validation.results": ["CrossValidation", "compare_models"],
    "validation.scheme": ["Scheme"],
    "data.pedigree": ["Pedigree"],
    "engines.iterative_settings": ["Solver"],
    "io.pedigree": ["read_pedigree"],
    "kernels.pedigree": ["pedigree_kernel"],
    "kernels.single_step": ["single_step_kernel"],
    "simulation.pedigree": ["SimulatedPedigree", "simulate_pedigree"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'gpred' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"gpred.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
