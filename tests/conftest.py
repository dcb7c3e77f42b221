import json
import os
from pathlib import Path

import pytest

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"


@pytest.fixture(scope="session")
def reference():
    """The folder of public data sets, which sits beside the checkout."""
    if not (REFERENCE / "expected.json").exists():
        reason = "the reference data (../shared/reference) are not beside this checkout"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return REFERENCE


@pytest.fixture(scope="session")
def expected(reference):
    return json.loads((reference / "expected.json").read_text())
