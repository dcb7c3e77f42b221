"""How the manual shows outputs, and that it lists every page.

A text block straight after a python or sh block is that block's output. Spacing does not count,
a decimal may differ by one in its last place, and a line of [...] stands for lines left out.
test_docs.py makes the comparison as it runs each page, so that no example runs twice.
"""

import re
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


def check_output(code, shown, printed):
    if shown is not None:
        assert same_lines(shown.splitlines(), printed.splitlines()), (
            f"{code}\nprints\n\n{printed}\nbut the page shows\n\n{shown}"
        )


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


def test_an_output_belongs_to_the_code_just_above_it(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nprint(1)\n```\n\n```text\n1\n```\n\n"
        "```sh\nls\n```\n\nA file looks like this.\n\n```text\na,b\n```\n"
    )
    assert examples(page) == [("python", "", "print(1)\n", "1\n"), ("sh", "", "ls\n", None)]


def test_the_navigation_and_the_readme_list_every_page_in_one_order():
    sections = yaml.safe_load((ROOT / "mkdocs.yml").read_text(encoding="utf-8"))["nav"][1:]
    entries = [entry for section in sections for pages in section.values() for entry in pages]
    navigation = [path for entry in entries for path in entry.values() if path != "api.md"]
    table = (ROOT / "README.md").read_text(encoding="utf-8").split("## Docs")[1]
    assert re.findall(r"^\|.*?\]\((.*?)\)", table, re.M) == navigation
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} <= set(navigation)
