"""Crossed factors with no kernel, beside lmer and mixedlm."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from scipy import sparse

import gpred
from benchmarks.harness import (
    WORK,
    Figure,
    alternating,
    benchmark,
    memory_growth,
    peak_memory,
    peer_python,
    reference,
    rscript,
    timed,
    traced,
)
from gpred import Random
from gpred.simulation.scenarios import TwoWay, generator

_TWOWAY_LMER = """
suppressMessages(library(lme4)); data <- read.csv(commandArgs(TRUE)[1]); times <- numeric(30)
for (i in 1:30) { start <- Sys.time(); fit <- lmer(y ~ 1 + (1 | f1) + (1 | f2), data)
  times[i] <- as.numeric(Sys.time() - start, units = "secs") }
cat(min(times), sprintf("%.6f", logLik(fit)))
"""
_TWOWAY_MIXEDLM = """
import sys, timeit, mixedlm, pandas
data = pandas.read_csv(sys.argv[1])
work = lambda: mixedlm.lmer("y ~ 1 + (1 | f1) + (1 | f2)", data)
print(min(timeit.repeat(work, number=1, repeat=200)), -work().deviance / 2)
"""


@benchmark
def twoway() -> Iterator[Figure]:
    file, terms = reference("twoway/phenotypes.csv"), {"f1": Random("f1"), "f2": Random("f2")}
    data, work = gpred.read_table(file), "twoway, one REML fit"
    once = partial(gpred.fit, "y ~ 1", data, terms)
    ours = partial(timed, once, 200)
    (seconds, fit), (lmer, loglik) = alternating(
        ours, partial(rscript, _TWOWAY_LMER, file), rounds=3
    )
    assert abs(fit.loglik - loglik) < 1e-5
    yield Figure(work, seconds / lmer, "lmer", 0.1, f"{1e3 * seconds:.1f} ms, {1e3 * lmer:.1f} ms")
    yield peak_memory(work, once)

    moments = timed(lambda: gpred.henderson3(data["y"], None, data["f1"], data["f2"]), 600)[0]
    detail = f"{1e3 * moments:.1f} ms"
    yield Figure("twoway, Henderson's method 3", moments / seconds, "gpred's REML", 1, detail)

    mixedlm = partial(peer_python, "mixedlm", _TWOWAY_MIXEDLM, file)
    (seconds, _), (theirs, loglik) = alternating(ours, mixedlm, rounds=3)
    assert abs(fit.loglik - loglik) < 1e-3
    detail = f"{1e3 * seconds:.1f} ms; mixedlm {1e3 * theirs:.1f} ms"
    yield Figure(work, seconds / min(theirs, lmer), "the fastest peer", 0.5, detail)


@benchmark
def twoway_growth() -> Iterator[Figure]:
    times, sizes = {}, []
    for records in (10_000, 100_000):
        experiment = TwoWay(records, (1000, 1000)).experiment(generator(1, "growth", 0))
        data = experiment.table.assign(y=experiment.draw(generator(1, "growth", 1))[0])
        Z1, Z2 = (
            sparse.csr_array(pd.get_dummies(data[name], sparse=True, dtype=float).sparse.to_coo())
            for name in ("f1", "f2")
        )
        moments, found = timed(lambda d=data, a=Z1, b=Z2: gpred.henderson3(d["y"], None, a, b), 2)
        seconds, fit = timed(work := partial(gpred.fit, "y ~ 1", data, experiment.random), 2)
        sizes.append(traced(work)[1])
        assert abs(found.partition1 - fit.varcomp["estimate"]["f1"]) < fit.varcomp["se"]["f1"]
        times[records] = seconds
    yield Figure("Henderson, 100,000 records and 1,000 levels a factor", moments, "s", None)
    yield Figure(
        "Crossed factors at ten times the records",
        seconds / times[10_000],
        "10,000",
        10,
        f"{times[10_000]:.2f} s, {seconds:.2f} s",
    )
    yield memory_growth("Crossed factors at ten times the records", *sizes, 10)


_INSTEVAL_LMER = """
suppressMessages(library(lme4))
write.csv(InstEval, commandArgs(TRUE)[1], row.names = FALSE)
time <- system.time(fit <- lmer(y ~ service * dept + (1 | s) + (1 | d), InstEval))
cat(time[["elapsed"]], sprintf("%.6f", logLik(fit)))
"""
_INSTEVAL_MIXEDLM = """
import sys, time, mixedlm, pandas
data = pandas.read_csv(sys.argv[1], dtype=str).astype({"y": float})
start = time.perf_counter()
fit = mixedlm.lmer("y ~ service * dept + (1 | s) + (1 | d)", data)
print(time.perf_counter() - start, -fit.deviance / 2)
"""


@benchmark
def insteval() -> Iterator[Figure]:
    file, terms = WORK / "insteval.csv", {"s": Random("s"), "d": Random("d")}
    lmer, loglik = rscript(_INSTEVAL_LMER, file)
    data = pd.read_csv(file)
    seconds, fit = timed(work := partial(gpred.fit, "y ~ C(service) * C(dept)", data, terms), 3)
    assert abs(fit.loglik - loglik) < 0.002, (fit.loglik, loglik)
    yield Figure("InstEval", seconds / lmer, "lmer", 0.33, f"{seconds:.2f} s, {lmer:.2f} s")
    yield peak_memory("InstEval", work)
    theirs, their_loglik = peer_python("mixedlm", _INSTEVAL_MIXEDLM, file)
    assert abs(fit.loglik - their_loglik) < 0.002, (fit.loglik, their_loglik)
    detail = f"{seconds:.2f} s; mixedlm {theirs:.2f} s, its loglik {their_loglik - loglik:+.3f} off"
    yield Figure("InstEval", seconds / min(lmer, theirs), "the fastest peer", 0.33, detail)
