"""The small study that most of these tests start from."""

import pytest

from tests.pipeline import small_study


@pytest.fixture
def whole_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_study(tmp_path)


@pytest.fixture
def config(whole_config):
    """One trait, and no folds."""
    return whole_config | {"cross_validation": {}, "traits": ["y"]}
