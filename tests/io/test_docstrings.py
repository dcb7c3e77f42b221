"""The examples in the docstrings of the public readers, writers and data classes run."""

import doctest

import pytest

import gpred

OURS = ("gpred.io", "gpred.data")
NAMES = [name for name in gpred.__all__ if getattr(gpred, name).__module__.startswith(OURS)]


@pytest.mark.filterwarnings("error::gpred.GpredWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestFinder().find(getattr(gpred, name), name, globs={})
    assert examples and not any(doctest.DocTestRunner().run(each).failed for each in examples)
