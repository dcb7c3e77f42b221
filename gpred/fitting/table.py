"""The engines and the methods by name. A new one is a line in one of these tables.

Each is given by its path within gpred, and is imported when it is first used, since the equations'
loops load Numba.
"""

from typing import NamedTuple

# The class, and then the attributes of a ``registry.Setting`` that it takes after the model.
ENGINES: dict[str, tuple[str, ...]] = {
    "spectral": ("engines.spectral.engine.SpectralEngine", "layout"),
    "banded": ("engines.banded.engine.BandedEngine", "layout"),
    "dense": ("engines.dense.engine.DenseEngine", "subspace"),
    "woodbury": ("engines.woodbury.engine.WoodburyEngine", "options.control.constrain"),
    "blocked": ("engines.blocked.engine.BlockedEngine", "plan"),
    "sparse": ("engines.equations.direct.engine.SparseEngine", "most_memory"),
    "iterative": ("engines.equations.iterative.engine.IterativeEngine", "options.solving"),
}


class Method(NamedTuple):
    function: str  # It takes an engine, a Problem and the ``arguments``, and gives an Estimate.
    engines: tuple[str, ...]
    arguments: tuple[str, ...] = ()  # Attributes of the fit's ``Options``.
    is_random: bool = False  # Whether it draws random numbers, and has no likelihood.
    is_bayesian: bool = False  # Whether it gives posterior draws, even of effects alone.


_LIKELIHOOD = tuple(name for name in ENGINES if name != "iterative")
_EQUATIONS = ("iterative", "sparse")
METHODS = {
    "emma": Method("estimators.emma.emma", ("spectral", "dense")),
    "nr": Method("estimators.newton.newton_raphson", _LIKELIHOOD, ("control.taper",)),
    "ai": Method("estimators.newton.average_information", _LIKELIHOOD, ("control.taper",)),
    "em": Method("estimators.em.expectation_maximisation", _LIKELIHOOD, ("control.accelerate",)),
    "mcem": Method(
        "sampling.monte_carlo_em.monte_carlo_em",
        _EQUATIONS,
        ("sampling", "control.accelerate"),
        is_random=True,
    ),
    "gibbs": Method(
        "sampling.gibbs.gibbs", _EQUATIONS, ("sampling",), is_random=True, is_bayesian=True
    ),
    "laplace": Method("estimators.newton.average_information", ("sparse",), ("control.taper",)),
}
SAMPLING = tuple(name for name, method in METHODS.items() if method.is_random)
BAYESIAN = tuple(name for name, method in METHODS.items() if method.is_bayesian)
