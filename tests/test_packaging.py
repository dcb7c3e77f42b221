"""What importing gpred loads, and what its environments install."""

import re
import subprocess
import sys
import tomllib

import yaml

from gpred.study.home import HOME


def test_the_library_and_the_help_load_nothing_heavy():
    code = "import sys, gpred.cli.commands; assert 'numpy' not in sys.modules\n"
    code += "[getattr(gpred, name) for name in gpred.__all__]\n"
    code += "assert not {'snakemake', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((HOME / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((HOME / "envs/gpred.yaml").read_text())["dependencies"]
    names = {re.sub(r"-base|-minimal| ", "", line) for line in conda}
    assert names == {*project["dependencies"], "pip", "python" + project["requires-python"]}
