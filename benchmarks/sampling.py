"""Gibbs sampling and Monte Carlo EM."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from scipy import sparse

import gpred
from benchmarks.harness import Figure, benchmark, python, reference, timed
from gpred.engines.equations.system import Equations
from gpred.linalg.products import as_csr
from gpred.model.build import build_model
from gpred.sampling.blocked import Blocked
from gpred.sampling.sweep import ChainState


@benchmark
def blocked_sweep() -> Iterator[Figure]:
    for genetic, residual in (
        ([[0.3]], [[0.7]]),
        ([[0.3, 0.1], [0.1, 0.4]], [[0.7, 0.2], [0.2, 0.6]]),
    ):
        made = gpred.simulate_pedigree(
            1_000_000, 10, 1000, genetic=genetic, residual=residual, herds=1000
        )
        formula = " + ".join(made.breeding_values.columns) + " ~ herd"
        model = build_model(
            formula, made.records, {"id": gpred.Random("id", gpred.pedigree_kernel(made.pedigree))}
        )
        theta = np.concatenate([np.array(m)[np.triu_indices(len(m))] for m in (genetic, residual)])
        plan, rng = Blocked(model), np.random.default_rng(0)
        step, state = plan.at(theta), ChainState.at_zero(plan.equations, model.y, rng)
        seconds = timed(lambda s=step, x=state: s.run(x), 10)[0]
        np.testing.assert_allclose(state.e, model.y - step.system.design(state.x)[:, 0], atol=1e-9)

        prior = sparse.kron(model.terms[0].kernel.precision()[0], np.linalg.inv(genetic))
        C = plan.equations.Wt @ step.system.R_inverse @ plan.equations.W
        C = as_csr(C + sparse.block_diag([sparse.csr_array((model.p, model.p)), prior]))
        product = timed(lambda C=C, x=state.x[:, 0]: C @ x, 10)[0]
        work = f"A blocked sweep, a million animals and {len(genetic)} trait(s)"
        yield Figure(
            work,
            seconds / product,
            "a product with the assembled matrix",
            4,
            f"{1e3 * seconds:.0f} ms, {1e3 * product:.0f} ms",
        )


@benchmark
def gibbs_mixing() -> Iterator[Figure]:
    """The plain sampler is this one without its leaps and its short cut for single variances."""
    data = gpred.read_table(reference("cows/phenotypes.csv"))
    A = gpred.pedigree_kernel(gpred.read_pedigree(reference("cows/pedigree.csv")))
    terms = {"animal": gpred.Random("id", A), "permanent": gpred.Random("id")}
    model = "milk ~ C(lact) + log(dim)", data, terms | {"herd": gpred.Random("herd")}
    found = []
    # The plain chains are longer, or their effective size would be too uncertain to compare.
    for plain, draws in ((False, 5000), (True, 15_000)):
        with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
            if plain:
                stack.enter_context(patch("gpred.sampling.chains.collapsed_moves", lambda *_: None))
                stack.enter_context(patch("gpred.sampling.blocked.system_at", Equations.at))
            gpred.fit(*model, method="gibbs", sampler={"draws": 80, "burn_in": 0})  # To compile.
            start = time.process_time()
            fit = gpred.fit(*model, method="gibbs", sampler={"draws": draws, "cores": 1})
            found.append((time.process_time() - start, fit.posterior.summary()))
    (seconds, ours), (plain_seconds, theirs) = found
    error = np.hypot(*(table["sd"] / np.sqrt(table["ess"]) for table in (ours, theirs)))
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * error).all()
    size, plain_size = ours["ess"].min(), theirs["ess"].min()
    yield Figure(
        "cows by Gibbs sampling, processor time for an effective draw",
        (seconds / size) / (plain_seconds / plain_size),
        "the plain sampler",
        0.1,
        f"{size:.0f} in {seconds:.0f} s, {plain_size:.0f} in {plain_seconds:.0f} s",
    )


_MCEM = """
import time, gpred
made = gpred.simulate_pedigree(1_000_000, 10, 1000, genetic=0.3, residual=0.7, herds=1000, seed=1)
terms = {"id": gpred.Random("id", gpred.pedigree_kernel(made.pedigree))}
start = time.perf_counter()
fit = gpred.fit("y ~ herd", made.records, terms, method="mcem")
assert fit.converged
genetic, residual = fit.varcomp["estimate"]
print(time.perf_counter() - start, genetic / (genetic + residual))
"""


@benchmark
def monte_carlo_em() -> Iterator[Figure]:
    _, peak, printed = python(_MCEM)
    seconds, heritability = map(float, printed.split())
    work = "Monte Carlo EM, a million animals"
    yield Figure(
        f"{work}: error in a heritability of 0.3",
        abs(heritability - 0.3),
        "",
        0.01,
        f"{heritability:.4f} in {seconds:.0f} s",
    )
    yield Figure(f"{work}: peak memory", peak, "GB", 4)
