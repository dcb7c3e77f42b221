"""The manual shows what its code prints, and lists every page.

A text block straight after a python or sh block is that block's output. Spacing does not count,
a decimal may differ by one in its last place, and a line of [...] stands for lines left out.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]
_LINES = r"((?:(?!```).*\n)*)"
_BLOCK = re.compile(rf"^```(\w+) ?(\S*)\n{_LINES}```\n(?:\n```text\n{_LINES}```\n)?", re.M)
_DECIMAL = re.compile(r"(-?\d+\.\d+)")


def examples(page):
    """The language, file name, code and shown output (or None) of each block that is used."""
    found = [match.groups() for match in _BLOCK.finditer(page.read_text(encoding="utf-8"))]
    return [block for block in found if block[0] in ("python", "sh") or block[1]]


def shows_output(page):
    return any(shown is not None for *_, shown in examples(page))


def same_line(shown, printed):
    ours, theirs = (_DECIMAL.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10.0 ** -max(len(x.split(".")[1]) for x in (a, b))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def same_lines(shown, printed):
    if shown[:1] == ["[...]"]:
        return any(same_lines(shown[1:], printed[at:]) for at in range(len(printed) + 1))
    if not shown or not printed:
        return shown == printed
    return same_line(shown[0], printed[0]) and same_lines(shown[1:], printed[1:])


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("id  0.40", "id 0.41", True),
        ("id -0.00", "id 0.0", True),
        ("id 0.40", "id 0.42", False),
        ("id 0.4", "id 0.48", False),
        ("id 0.40", "id -0.40", False),
        ("G011 0.40", "G012 0.40", False),
        ("a", "a\nb", False),
        ("", "a", False),
        ("a\n[...]\nd", "a\nb\nc\nd", True),
        ("a\n[...]\nd", "a\nb\nc", False),
    ],
)
def test_outputs_may_differ_only_by_rounding(shown, printed, same):
    assert same_lines(shown.splitlines(), printed.splitlines()) is same


@pytest.mark.filterwarnings("error::gpred.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(shows_output, PAGES)), ids=lambda page: page.name)
def test_a_page_shows_what_its_code_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, file, code, shown in examples(page):
        if file:
            Path(file).write_text(code, encoding="utf-8")
            continue
        if language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            done = subprocess.run(["bash", "-e", "-c", code], capture_output=True, text=True)
            assert not done.returncode, done.stderr[-3000:]
            printed = done.stdout
        if shown is not None:
            assert same_lines(shown.splitlines(), printed.splitlines()), (
                f"{code}\nprints\n\n{printed}\nbut {page.name} shows\n\n{shown}"
            )


def test_the_navigation_and_the_readme_list_every_page_in_one_order():
    sections = yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))["nav"][1:]
    entries = [entry for section in sections for pages in section.values() for entry in pages]
    navigation = [path for entry in entries for path in entry.values() if path != "api.md"]
    table = (ROOT / "README.md").read_text(encoding="utf-8").split("## Docs")[1]
    assert re.findall(r"^\|.*?\]\((.*?)\)", table, re.M) == navigation
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= set(navigation)
