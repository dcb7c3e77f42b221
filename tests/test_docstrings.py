"""Everything public explains its parameters and its result, and every example runs."""

import doctest
import importlib
import inspect
import pkgutil
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import gpred
import gpred.kernels
from gpred.fitting.matrices import Matrices
from gpred.fitting.posterior import Posterior

# numpydoc's codes: unknown or misplaced sections; a parameter that is missing, unknown or
# unexplained; an unexplained result.
CHECKS = {"GL06", "GL07", "PR01", "PR02", "PR07", "RT03"}
PROPERTY = property | cached_property
# Figures that settings derive for gpred's own use.
INTERNAL = {"Sampler.workers", "Scheme.fold_count", "Scheme.is_random", "Scheme.kind"}


def subclasses(kind):
    for each in kind.__subclasses__():
        if each.__module__.startswith("gpred."):
            yield each
        yield from subclasses(each)


for module in pkgutil.iter_modules(gpred.kernels.__path__, "gpred.kernels."):
    importlib.import_module(module.name)  # So that every kind of kernel is found.

EXPORTED = [getattr(gpred, name) for name in gpred.__all__]
# Users are handed these and never call them, so their constructors need no explanation.
HANDED_OUT = [gpred.Fit, Matrices, Posterior, *subclasses(gpred.Kernel)]


def public():
    for each in [*EXPORTED, *HANDED_OUT]:
        path = f"{each.__module__}.{each.__qualname__}"
        yield path, each
        for name, member in inspect.getmembers(each) if inspect.isclass(each) else ():
            if name[0] == "_" or f"{each.__name__}.{name}" in INTERNAL:
                continue
            if inspect.isfunction(member) or isinstance(member, PROPERTY):
                yield f"{path}.{name}", member


def faults(path, subject):
    if not (text := inspect.getdoc(subject)):
        return ["It has no docstring."]
    if isinstance(subject, PROPERTY) or subject in HANDED_OUT:
        return []
    sections, checks, found = NumpyDocString(text), CHECKS, []
    if inspect.isclass(subject) and sections["Attributes"]:  # A result, which has fields instead.
        checks = CHECKS - {"PR01"}
        explained = {name for each in sections["Attributes"] for name in each.name.split(", ")}
        fields = {name for name in inspect.signature(subject).parameters if name[0] != "_"}
        found += [f"The field {name} is not explained." for name in fields - explained]
    returns = inspect.isfunction(subject) and subject.__annotations__["return"] is not None
    if returns and not sections["Returns"]:
        found.append("It has no Returns section.")
    return found + [message for code, message in validate(path)["errors"] if code in checks]


PUBLIC = dict(public())
EXAMPLES = {each.__doc__: path for path, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")}


def test_everything_public_is_explained():
    assert {path: found for path, each in PUBLIC.items() if (found := faults(path, each))} == {}


def test_readers_writers_and_data_classes_have_examples():
    ours = [each for each in EXPORTED if each.__module__.startswith(("gpred.io", "gpred.data"))]
    assert ours and [each.__name__ for each in ours if ">>>" not in inspect.getsource(each)] == []


@pytest.mark.filterwarnings("error::gpred.GpredWarning")
@pytest.mark.parametrize("text", EXAMPLES, ids=EXAMPLES.get)
def test_the_example_prints_what_it_shows(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
