"""Write config.schema.yaml and the key tables of config/README.md from gpred/study/sections.

Run it after changing a section, or an option of the library: python workflow/schemas/generate.py
"""

import inspect
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core.core_schema import WithDefaultSchema

from gpred.study.sections import inputs, models, study
from gpred.study.sections.base import Section, origins

ROOT = Path(__file__).resolve().parents[2]
SECTIONS = {
    name: each
    for module in (inputs, models, study)
    for name, each in vars(module).items()
    if isinstance(each, type) and issubclass(each, Section)
}
Rule = dict[str, Any]
_WORDS = {"string": "text", "integer": "a whole number", "number": "a number", "null": "`null`"}
_WORDS |= {"boolean": "true or false", "array": "a list", "object": "a mapping"}


def _as_yaml(words: str) -> str:
    return re.sub(r"(?<=[a-z,] )(True|False)\b", lambda word: word[0].lower(), words).replace(
        "``", "`"
    )


def parameters(documented: Callable[..., object]) -> dict[str, str]:
    """The entries under Parameters in a numpydoc docstring."""
    text = (inspect.getdoc(documented) or "").partition("Parameters\n----------\n")[2]
    text = re.split(r"^\S.*\n-+$", text, flags=re.M)[0]
    return {
        name.strip(): _as_yaml(" ".join(meaning.split()))
        for names, meaning in re.findall(r"^(\w[^:\n]*).*\n((?: +.*\n?|\n)+)", text, re.M)
        for name in names.split(",")
    }


def meanings(section: type[Section]) -> dict[str, str]:
    """A section's own words for a key overrule the library's."""
    declared = {key: parameters(own).get(key) for key, own in origins(section).items()}
    found = {key: meaning for key, meaning in declared.items() if meaning}
    for each in reversed(section.__mro__[: section.__mro__.index(Section)]):
        found |= parameters(each)
    return found


class _Plain(GenerateJsonSchema):
    """No titles, and no default for a key that is simply left out."""

    def field_title_should_be_set(self, schema: object) -> bool:
        return False

    def default_schema(self, schema: WithDefaultSchema) -> Rule:
        rule, default = self.generate_inner(schema["schema"]), schema["default"]
        plain = json.loads(json.dumps(default, default=Section.given))
        return rule if default is None else rule | {"default": plain}


def schema(root: type[Section] = study.Config) -> Rule:
    whole = root.model_json_schema(schema_generator=_Plain)
    definitions = whole.pop("$defs", {})
    for section, rule in [(root, whole), *((SECTIONS[k], each) for k, each in definitions.items())]:
        known, keys = meanings(section), rule["properties"]
        if absent := keys.keys() - known.keys():
            raise SystemExit(f"Describe {sorted(absent)} under Parameters, for {section.__name__}.")
        rule["description"] = rule["description"].partition("\n")[0]
        order = [*rule.get("required", ()), *(known if section.source else keys)]
        order = [key for key in order if key in keys]
        rule["properties"] = {key: keys[key] | {"description": known[key]} for key in order}
    draft = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": draft, **whole, "$defs": definitions}


def _takes(rule: Rule) -> str:
    if "oneOf" in rule:
        *others, last = map(_takes, rule["oneOf"])
        return f"{', '.join(others)}, or {last}"
    if choices := rule.get("enum") or rule.get("examples"):
        return ", ".join(f"`{choice}`" for choice in choices)
    if "enum" in rule.get("items", {}):
        return f"a list from {_takes(rule['items'])}"
    if "minimum" in rule and "maximum" in rule:
        return f"{rule['minimum']} to {rule['maximum']}"
    return _WORDS[rule.get("type", "object")]


def table(rule: Rule, without: Rule) -> str:
    lines = ["| key | meaning | takes | default |", "|---|---|---|---|"]
    for key, own in rule["properties"].items():
        default = own.get("default", [])
        shown = "" if default in ([], {}) else "`{}`".format(json.dumps(default).replace('"', ""))
        shown = "required" if key in rule.get("required", ()) else shown
        if key not in without:
            lines.append(f"| `{key}` | {own['description']} | {_takes(own)} | {shown} |")
    return "\n".join(lines)


def texts() -> dict[Path, str]:
    """Each generated file, and what it should hold."""
    whole, page = schema(), ROOT / "config/README.md"
    rules = {"Config": whole} | whole["$defs"]

    def filled(marks: re.Match[str]) -> str:
        without = rules["Reading"]["properties"] if marks[1] == "Kernel" else {}
        return f"<!-- keys: {marks[1]} -->\n{table(rules[marks[1]], without)}\n<!-- end -->"

    heading = "# Written by generate.py from gpred/study/sections. Edit those, and run it again.\n"
    dumped = yaml.safe_dump(
        whole, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
    )
    return {
        ROOT / "workflow/schemas/config.schema.yaml": heading + dumped,
        page: re.sub(r"<!-- keys: (\w+) -->.*?<!-- end -->", filled, page.read_text(), flags=re.S),
    }


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text)
