"""The small study that most of these tests start from."""

import pytest

from tests.pipeline import run, small_study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of a whole run, not to be changed, and its config."""
    folder = tmp_path_factory.mktemp("finished")
    run(folder, config := small_study(folder))
    return folder, config


@pytest.fixture
def whole_config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_study(tmp_path)


@pytest.fixture
def config(whole_config):
    """One trait, and no folds."""
    return whole_config | {"cross_validation": {}, "traits": ["y"]}
