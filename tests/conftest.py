import json
import os
import shutil
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


def _absent(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def program():
    """The path of a program that a test needs."""
    return lambda name: shutil.which(name) or _absent(f"{name} is not installed")


@pytest.fixture(scope="session")
def rscript(program):
    return program("Rscript")


@pytest.fixture(scope="session")
def reference():
    """The folder of public data sets, which sits beside the checkout."""
    if not (REFERENCE / "expected.json").exists():
        _absent("the reference data (../shared/reference) are not beside this checkout")
    return REFERENCE


@pytest.fixture(scope="session")
def expected(reference):
    return json.loads((reference / "expected.json").read_text())
