"""The examples in the docs run, page by page in a scratch folder, and the docs cover the interface.

A python or sh block is run. A block fenced as "yaml NAME" is written to that file.
Where a text block follows, it must be what the code prints; see test_manual.py.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import gpred
from gpred.study.schema import validated
from tests.pipeline import warm_python
from tests.test_manual import PAGES, ROOT, check_output, examples
from workflow.schemas import generate


@pytest.mark.slow
@pytest.mark.filterwarnings("error::gpred.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for program in (sys.executable, warm_python()):
        monkeypatch.setenv("PATH", str(Path(program).parent), prepend=os.pathsep)
    names = {}
    for language, file, text, shown in examples(page):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(text, names)
            check_output(text, shown, capsys.readouterr().out)
        else:
            done = subprocess.run(["bash", "-e", "-c", text], capture_output=True, text=True)
            assert not done.returncode, done.stderr[-3000:]
            check_output(text, shown, done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_library_reference_names_all_that_is_public():
    data = {"y": [1, 3, 2, 6, 5, 9], "g": list("aabbcc")}
    fit = gpred.fit("y ~ 1", data, {"g": gpred.Random("g")})
    names = [*gpred.__all__, *(name for name in dir(fit) if not name.startswith("_"))]
    text = (ROOT / "docs/library.md").read_text()
    assert [name for name in names if not re.search(rf"`{name}[`(]", text)] == []


def test_every_key_of_the_schema_is_in_the_config_reference():
    def keys(rule):
        if isinstance(rule, dict):
            yield from rule.get("properties", {})
            for inner in rule.values():
                yield from keys(inner)

    text = (ROOT / "config/README.md").read_text()
    assert [key for key in set(keys(generate.schema())) if f"`{key}`" not in text] == []


def test_the_schema_and_the_config_reference_are_current():
    stale = [path.name for path, text in generate.texts().items() if path.read_text() != text]
    assert not stale, "Run python workflow/schemas/generate.py"


def test_the_examples_in_the_config_reference_are_valid():
    text = (ROOT / "config/README.md").read_text()
    examples = list(map(yaml.safe_load, re.findall(r"^```yaml\n(.*?)^```", text, re.M | re.S)))
    for example in examples:
        given = {"models": {"m": example}} if "random" in example else example
        assert validated(given).given().keys() >= given.keys()
    assert len(examples) > 5
