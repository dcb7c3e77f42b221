"""What the release offered is still there: names, arguments and defaults, attributes, columns.

``released_library.json`` is what ``interface`` gave at the latest release. After a release, renew
it with ``python -m tests.test_released_library``.
"""

import inspect
import json
import warnings
from functools import cache
from pathlib import Path

import pytest

import gpred
from gpred import Random
from tests import plain

RELEASED = Path(__file__).with_name("released_library.json")


def arguments(function):
    """Those that may go by position, in order, and then the keywords."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in parameters
    ]


def examples():
    """An object of each kind that users are handed."""
    genotypes = gpred.simulate_genotypes(40, 120)
    A, data = gpred.a_mat(genotypes), gpred.simulate_trait(genotypes)
    model = "y ~ 1", data, {"id": Random("id", A)}
    fit, validation = gpred.fit(*model), gpred.cross_validate(*model, {"folds": 2})
    gibbs = gpred.fit(*model, method="gibbs", sampler={"draws": 8, "burn_in": 0})
    (trial, K), (crosses, F, M) = plain.trial(), plain.hybrids()
    traits = gpred.fit("y + z ~ x", trial, {"id": Random("id", K)})
    hybrids = gpred.fit("y ~ 1", crosses, {"f": Random("f", F), "m": Random("m", M)})
    herd = gpred.simulate_pedigree(30, 3, 2)
    P, quality = gpred.pedigree_kernel(herd.pedigree), gpred.quality_control(genotypes)
    study = gpred.simulation_study({"s": {"records": 40, "levels": [5, 4]}}, replicates=2)
    objects = {
        "fit": fit,
        "matrices": fit.matrices,
        "posterior": gibbs.posterior,
        "a_mat": A,
        "marker_kernel": gpred.marker_kernel(genotypes),
        "pedigree_kernel": P,
        "single_step_kernel": gpred.single_step_kernel(
            P, gpred.as_kernel([[1, 0], [0, 1]], P.ids[:2])
        ),
        "genotypes": genotypes,
        "pedigree": herd.pedigree,
        "quality": quality,
    }
    tables = {
        "varcomp": fit.varcomp,
        "sampled varcomp": gibbs.varcomp,
        "fixed": fit.fixed,
        "wald": fit.wald(),
        "heritability": fit.heritability(),
        "blup": fit.blup("id"),
        "gebv": fit.gebv(),
        "predict": fit.predict(genotypes),
        "marker_effects": fit.marker_effects("id"),
        "dropped": fit.dropped,
        "trace": fit.trace,
        "likelihood_ratio": gpred.likelihood_ratio(gpred.fit("y ~ 1", data), fit).to_frame().T,
        "posterior": gibbs.posterior.summary(),
        "traits gebv": traits.gebv(),
        "traits blup": traits.blup("id"),
        "traits fixed": traits.fixed,
        "index": traits.selection_index({"y": 1}),
        "crosses": hybrids.crosses(),
        "predictions": validation.predictions,
        "metrics": validation.metrics,
        "validation": validation.summary(),
        "comparison": gpred.compare_models({"a": validation, "b": validation}),
        "estimates": study.estimates,
        "study": study.summary(),
        "simulate_trait": data,
        "records": herd.records,
        "markers": A.markers,
    }
    return objects, tables


@cache
def interface():
    with warnings.catch_warnings(action="ignore"):
        objects, tables = examples()
    public = {name: getattr(gpred, name) for name in gpred.__all__}
    found = {f"call {name}": arguments(value) for name, value in public.items()}
    owners = {name: value for name, value in public.items() if inspect.isclass(value)} | objects
    for label, owner in owners.items():
        if not (inspect.isclass(owner) and issubclass(owner, Exception)):
            found[f"names {label}"] = names = [name for name in dir(owner) if name[0] != "_"]
            methods = {n: inspect.getattr_static(owner, n) for n in names}
            found |= {
                f"call {label}.{n}": arguments(m)
                for n, m in methods.items()
                if inspect.isfunction(m)
            }
    return found | {f"columns {name}": list(table) for name, table in tables.items()}


@pytest.mark.parametrize("kind", ["call", "names", "columns"])
def test_the_released_interface_still_holds(kind):
    released = {k: v for k, v in json.loads(RELEASED.read_text()).items() if k.startswith(kind)}
    assert len(released) > 20
    for key, old in released.items():
        # An argument that had to be given may since have gained a default.
        new = [
            name if (name := each.partition("=")[0]) in old else each for each in interface()[key]
        ]
        assert set(old) <= set(new), key
        if kind != "names":  # What is taken by position keeps its place.
            ordered = [each for each in old if each[0] != "*"]
            assert new[: len(ordered)] == ordered, key
        if kind == "call":
            assert all("=" in each for each in set(new) - set(old)), key


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in interface().items()]
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
