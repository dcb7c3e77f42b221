"""What importing gpred loads, and what its environments install."""

import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

from gpred.study.home import HOME


@pytest.mark.slow
def test_the_library_and_the_help_load_nothing_heavy():
    code = "import sys, gpred.cli.commands; assert 'numpy' not in sys.modules\n"
    code += "[getattr(gpred, name) for name in gpred.__all__]\n"
    code += "assert not {'snakemake', 'matplotlib'} & set(sys.modules)\n"
    code += "import gpred.study.steps.fits; assert 'pydantic' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((HOME / "envs/gpred.yaml").read_text())["dependencies"]
    names = {re.sub(r"-base|-minimal| ", "", line) for line in conda}
    assert names == {*project["dependencies"], "pip", "python" + project["requires-python"]}


def test_the_lower_bounds_have_what_is_used():
    project = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]
    bounds = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    assert "2.0.0" not in bounds["snakemake-executor-plugin-slurm"]  # No --slurm-status-command.
    least = re.search(r'min_version\("(.*)"\)', (HOME / "Snakefile").read_text())[1]
    assert least in bounds["snakemake"]
    pins = dict(re.findall(r"(.*)==(.*)", (HOME / "envs/constraints.txt").read_text().lower()))
    assert [name for name in bounds.keys() & pins if pins[name] not in bounds[name]] == []
