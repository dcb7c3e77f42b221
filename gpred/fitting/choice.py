"""Which method and engine suit a model, and why."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpred.engines.blocked.plan import Plan
from gpred.engines.spectral.cache import at_hand, is_shared
from gpred.engines.spectral.eigendecomposition import Spectrum, spectrum_size
from gpred.engines.spectral.layout import Layout, spectral_layout
from gpred.engines.woodbury import engine as woodbury
from gpred.errors import MemoryLimitError, ModelError, warn
from gpred.fitting.costs import blocked_plan, engine_costs, filled_unknowns, has_fields
from gpred.fitting.options import Options
from gpred.fitting.pedigree_kernels import is_large
from gpred.fitting.registry import make_engine
from gpred.fitting.table import BAYESIAN, METHODS, SAMPLING
from gpred.model.model import Model

# Up to this order an eigendecomposition costs no more than the Cholesky steps that replace it.
_CHEAP_SPECTRUM = 1200
_FACTOR_BYTES = 4e9
_FEW_RECORDS = 700  # Up to this many, any engine is quick, and none that must be compiled pays.


@dataclass(frozen=True)
class Choice:
    method: str
    engine: Any  # An Engine, or an IterativeEngine, which has no likelihood.
    reason: str


class Ranking(NamedTuple):
    engines: list[tuple[str, str]]  # Each name and the reason for it, the best first.
    layout: Layout | None = None
    plan: Plan | None = None


def rank_engines(
    model: Model, options: Options, free: np.ndarray, subspace: np.ndarray | None
) -> Ranking:
    _check_family(model, options, free)
    _check(model, options, free, subspace)
    if model.liability is not None and options.method != "gibbs":
        return Ranking([("sparse", "Laplace's approximation works on the mixed model equations")])
    if options.engine != "auto":
        return Ranking([(options.engine, "as asked")])
    if is_large(model):
        _check(model, replace(options, engine="iterative"), free, subspace)
        return Ranking([("iterative", "single-step on packed genotypes")])
    rotated = spectral_layout(model) if _may_rotate(model, options) else None
    ranked = _rank(model, options, free, rotated, subspace)
    usual = options.method in ("auto", "ai", "nr", "em") and options.control.constrain
    first, plan = ranked[0][0], None
    if (
        usual
        and subspace is None
        and model.n > _FEW_RECORDS
        and first not in ("spectral", "banded")
    ):
        plan = blocked_plan(model)
    if plan is not None:
        costs = engine_costs(model, rotated, plan)
        least = min((costs[name].operations for name, _ in ranked if name in costs), default=np.inf)
        # It has more to set up than the others, so it must gain clearly.
        if plan.operations < 0.5 * least and (first != "iterative" or plan.operations < 1e13):
            blocks = f"{len(plan.blocks):,} blocks of up to {max(map(len, plan.blocks)):,} records"
            ranked.insert(0, ("blocked", f"{blocks}, and {plan.size:,} effects across them"))
    return Ranking(ranked, rotated, plan)


def choose(model: Model, options: Options, free: np.ndarray, subspace: np.ndarray | None) -> Choice:
    """The first engine that suits and fits in memory. The best one's refusal is the one raised."""
    ranked, rotated, plan = rank_engines(model, options, free, subspace)
    refusals = []
    for name, reason in ranked:
        try:
            # A factor beyond this takes longer than the iterative engine that can stand in.
            most = _FACTOR_BYTES if ranked[-1][0] == "iterative" else np.inf
            engine = make_engine(
                name, model, options, layout=rotated, subspace=subspace, most_memory=most, plan=plan
            )
        except MemoryLimitError as refusal:
            refusals.append(refusal)
            continue
        return Choice(_method(model, options, free, name), engine, reason)
    if model.liability is not None and options.method != "gibbs":
        raise MemoryLimitError(
            "The equations of this threshold model are too large to factorise, as Laplace's "
            "approximation must. Use method='gibbs', with or without fix=."
        ) from refusals[0]
    raise refusals[0]


def suits_a_band(layout: Layout) -> bool:
    """Whether a reduction to a band is the cheapest decomposition that is still to be had."""
    size = spectrum_size(layout.term)
    fills = layout.table.shape[1] == 1 and size >= 0.8 * len(layout.table)
    return fills and size > _CHEAP_SPECTRUM and not isinstance(at_hand(layout.term), Spectrum)


def _may_rotate(model: Model, options: Options) -> bool:
    """Whether the spectral engine is worth a closer look, which costs a pass over X."""
    if len(model.terms) != 1 or has_fields(model) or options.method in SAMPLING:
        return False
    term = model.terms[0]
    too_sparse = (
        term.kernel.has_precision() and sparse.issparse(term.Z) and len(term.recorded) > 300
    )
    return options.method == "emma" or not (too_sparse or sparse.issparse(model.X))


def _check_family(model: Model, options: Options, free: np.ndarray) -> None:
    method, control = options.method, options.control
    if model.liability is None:
        if method == "laplace":
            raise ModelError("method='laplace' is for family='threshold'.")
    elif method not in ("auto", "laplace", "gibbs"):
        raise ModelError(f"A threshold trait takes method 'laplace' or 'gibbs', not {method!r}.")
    elif method != "gibbs" and options.engine not in ("auto", "sparse"):
        raise ModelError(
            f"Laplace's approximation runs on the sparse engine, not {options.engine!r}. For a "
            "model too large to factorise, use method='gibbs'."
        )
    elif method == "gibbs" and not model.linear and free.any():
        raise ModelError(
            "A factor-analytic covariance of a threshold trait needs method='laplace'."
        )
    elif control.grid is not None or control.subspace is not None or not control.constrain:
        raise ModelError("A threshold trait takes no grid, subspace or constrain=False.")


def _check(model: Model, options: Options, free: np.ndarray, subspace: np.ndarray | None) -> None:
    method, engine = options.method, options.engine
    allowed = METHODS["ai" if method == "auto" else method].engines
    if engine not in ("auto", *allowed) and (
        method in BAYESIAN or (method != "auto" and free.any())
    ):
        raise ModelError(
            f"method={method!r} runs on the engines {', '.join(allowed)}; not {engine!r}."
        )
    if method == "emma" and not model.scalar:
        raise ModelError("EMMA takes one variance a term. For covariance matrices use method='ai'.")
    if not model.linear and free.any() and (method in ("em", *SAMPLING) or engine == "iterative"):
        raise ModelError(
            "A covariance with a structure, such as a factor-analytic or spatial one, is estimated "
            "by method 'ai' or 'nr'. The iterative engine solves such a model once its variances "
            "are given."
        )
    if engine == "blocked" and not all(sparse.issparse(term.Z) for term in model.terms):
        raise ModelError("The blocked engine takes no Z of markers. Use engine='dense' or 'auto'.")
    if free.any() and len(options.control.taper) and method not in ("auto", "nr", "ai"):
        warn(f"taper is for the methods 'nr' and 'ai', and {method!r} does not use it.")
    sampling = method in SAMPLING or engine == "iterative"
    if sampling and not model.reml and free.any():
        raise ModelError("Sampling integrates the fixed effects out, so it needs reml=True.")
    if not options.control.constrain and (
        method in ("emma", "em") or sampling or engine in ("sparse", "blocked")
    ):
        raise ModelError(
            "constrain=False needs method 'nr' or 'ai', on the dense, spectral, banded or woodbury "
            "engine."
        )
    if subspace is not None and (
        method not in ("auto", "nr", "ai") or engine not in ("auto", "dense")
    ):
        raise ModelError("A subspace needs method 'nr' or 'ai', on the dense engine.")


def _method(model: Model, options: Options, free: np.ndarray, engine: str) -> str:
    if options.method in BAYESIAN:
        return options.method
    if not free.any():
        return "fixed"
    if options.method != "auto":
        return options.method
    if model.liability is not None:
        return "laplace"
    if engine == "iterative":
        return "mcem"
    control = options.control
    steered = not control.constrain or control.start is not None or control.max_iterations
    steered = steered or len(control.taper) or control.grid is not None or len(control.positive)
    return "emma" if engine == "spectral" and model.scalar and not steered else "ai"


def _rank(
    model: Model,
    options: Options,
    free: np.ndarray,
    rotated: Layout | None,
    subspace: np.ndarray | None,
) -> list[tuple[str, str]]:
    n, method, constrain = model.n, options.method, options.control.constrain
    dense = ("dense", f"{n:,} records, and no smaller space to work in")
    equations = ("sparse", "the mixed model equations are sparse, or smaller than V")
    iterative = ("iterative", "the equations are too large to factorise")
    if method in SAMPLING:
        return [("iterative", "sampling needs no factorisation")]
    if subspace is not None or model.residual is None or not model.residual.independent:
        return [("dense", "this likelihood or residual needs V itself")]
    if method == "emma":
        return [("spectral", "one kernel")] if rotated else [("dense", "several kernels")]

    all_sparse = all(
        term.kernel.has_precision() and sparse.issparse(term.Z) for term in model.terms
    )
    ranked = []
    if rotated is not None:
        size = spectrum_size(rotated.term)
        cheap = size <= (300 if all_sparse else _CHEAP_SPECTRUM * len(model.traits) ** 2)
        if method in ("auto", "ai") and free.any() and suits_a_band(rotated):
            ranked.append(("banded", f"one kernel, reduced to a band among {n:,} records"))
        elif cheap or is_shared() or isinstance(at_hand(rotated.term), Spectrum):
            ranked.append(("spectral", f"one kernel, with an eigendecomposition of order {size:,}"))
    if woodbury.suits(model):
        size, absorbed = woodbury.order(model)
        size, absorbed = (size, absorbed) if constrain else (size + absorbed, 0)
        work = size**2 * (size + 4.0 * absorbed)
        worth = work < (2e8 if all_sparse and constrain else 0.5 * float(n) ** 3)
        if not worth and all_sparse and constrain and work < 6e10 and not sparse.issparse(model.X):
            worth = woodbury.fills_in(model)  # It then does the same sums, with nothing to compile.
        if worth and size + absorbed < n and n * model.p < 1e8:
            ranked.append(
                ("woodbury", f"{size + absorbed:,} equations are fewer than {n:,} records")
            )
    if not constrain or has_fields(model):
        return [*ranked, dense]

    filled = filled_unknowns(model)
    small = n <= (500 if all_sparse else 2000)
    ranked += [dense, equations] if small or filled > 0.6 * n else [equations, dense]
    if not free.any():
        large = filled > 20_000 or sum(term.q * term.d for term in model.terms if all_sparse) > 3e5
        return [iterative, *ranked] if large else [*ranked, iterative]
    return (
        [*ranked, iterative]
        if all_sparse and method == "auto" and model.reml and model.linear
        else ranked
    )
