"""Plain names stand in for a formula's quoted text and awkward column names.

No tokenizer can read ``yield (t/ha)`` without knowing the columns, so this comes before it.
"""

import ast
import keyword
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

from gpred.errors import ModelError

FUNCTIONS = frozenset(
    {"C", "I", "log", "log2", "log10", "exp", "exp2", "exp10", "sqrt", "sin", "cos", "abs"}
    | {"center", "scale", "standardize", "poly", "bs", "cc", "cr", "cs", "lag", "hashed"}
)
MAX_DEPTH = 50

_QUOTED = (
    r"`(?P<ticked>[^`]+)`|(?<![\w.])Q\(\s*(?P<quote>['\"])(?P<q>(?:(?!(?P=quote)).)+)(?P=quote)\s*\)"
    r"""|(?P<prefix>(?<!\w)[rRfFbBuU]{1,2})?(?P<string>'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
)
_BARE = r"(?<![\w.])(?P<bare>{})(?![\w(]|\.(?![a-z_]+[(.\[]))"
_OTHER = r"(?<![\w.])(?P<factor>as\.factor|factor|c)(?=\()|[][(){}~]"
_NUMBER = re.compile(r"-?((\d+\.\d*|\.\d+|0|[1-9]\d*)([eE][-+]?\d+)?)")
_OPERATORS = "-+*/:^~<>=&|,"


@dataclass
class Masked:
    text: str
    prefix: str
    names: dict[str, str] = field(default_factory=dict)  # The column that each stand-in is for,
    strings: dict[str, str] = field(default_factory=dict)  # or the quoted text.
    tildes: list[int] = field(default_factory=list)  # Where the original divides into sides.

    def new_key(self) -> str:
        return f"{self.prefix}{len(self.names) + len(self.strings)}_"

    def stand_in(self, name: str) -> str:
        self.names[key := self.new_key()] = name
        return key

    def restore(self, text: str) -> str:
        def original(match: re.Match[str]) -> str:
            key = match[0]
            return repr(self.strings[key]) if key in self.strings else self.names.get(key, key)

        return re.sub(rf"{self.prefix}\d+_", original, text) if self.prefix in text else text

    def source(self, text: str) -> str:
        """Part of the masked text as a formula that reads the same on its own."""

        def original(match: re.Match[str]) -> str:
            key = match[0]
            return repr(self.strings[key]) if key in self.strings else quoted(self.names[key])

        return re.sub(rf"{self.prefix}\d+_", original, text)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    if not _is_awkward(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def unreadable(text: str, cause: str) -> ModelError:
    shown = text if len(text) < 200 else text[:200] + "…"
    return ModelError(f"The formula {shown!r} cannot be read: {cause}")


def mask(text: str, columns: Collection[str], left: bool = False) -> Masked:
    """Mask a right-hand side or, with ``left``, a text that begins with the traits."""
    masked = Masked("", "_column")
    while masked.prefix in unicodedata.normalize("NFKC", text):
        masked.prefix += "x"
    awkward = {
        bare: name
        for name in columns
        if (bare := name.strip()).strip(_OPERATORS + ".()[]{} ")
        and not bare.startswith("~")
        and (_is_awkward(name) if bare == name else bare not in columns)
    }
    choices = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True))) or "(?!)"
    quoted_or_bare = re.compile(f"{_QUOTED}|{_BARE.format(choices)}|{_OTHER}")
    pieces, at = [], 0
    brackets: list[bool] = []  # Whether each open bracket holds code, or only groups terms.
    while match := quoted_or_bare.search(text, at):
        start, end, new = match.start(), match.end(), match[0]
        before, after = text[max(start - 1, 0) : start], text[end : end + 1]
        if name := match["ticked"] or match["q"]:
            new = masked.stand_in(name)
        elif match["string"]:
            if (match["prefix"] or "r").lower() in ("r", "u"):
                masked.strings[key := masked.new_key()] = _literal(new, text)
                new = " " * before.isalnum() + key + " " * after.isalnum()
        elif match["bare"]:
            if _means_column(match, columns, brackets, left and not masked.tildes):
                new = masked.stand_in(awkward[new])
            else:  # Go on from its first word, so that its brackets are counted.
                end = start + len(new := re.split(r"(?<=.)\b", new, maxsplit=1)[0])
        elif match["factor"]:
            new = "C"
        elif new in "([{":
            brackets.append(new == "{" or before.isalnum() or before in set("_`)]"))
            if len(brackets) > MAX_DEPTH:
                raise unreadable(text, f"brackets are nested over {MAX_DEPTH} deep. Simplify it.")
        elif new in ")]}":
            del brackets[-1:]
        elif not brackets:
            masked.tildes.append(start)
        pieces += [text[at:start], new]
        at = end
    masked.text = "".join(pieces) + text[at:]
    return masked


def _is_awkward(name: str) -> bool:
    # Python rewrites some letters of an identifier, such as the µ of µg.
    plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return keyword.iskeyword(name) or not plain


def _literal(string: str, text: str) -> str:
    try:
        return ast.literal_eval(string)
    except (SyntaxError, ValueError):
        raise unreadable(text, f"{string} is not valid text. Check its backslashes.") from None


def _means_column(
    match: re.Match[str], columns: Collection[str], brackets: list[bool], left: bool
) -> bool:
    """Whether a column's name, met without backticks, can only mean that column."""
    name, text, in_code = match[0], match.string, any(brackets)
    before, after = text[: match.start()].rstrip()[-2:], text[match.end() :].lstrip()[:1]
    alone = sum(brackets) == 1 and brackets[-1] and before[-1:] == "(" and after == ")"
    alone = alone and before[0].isalnum()
    if _NUMBER.fullmatch(name):
        if in_code or name in ("0", "1") or name[0] == "-":
            return alone
        scales = name in ("2", "3") and ":" in (before[-1:], after)
        return not (scales or before.endswith(("^", "**", "/")))
    if name in ("True", "False", "None"):
        return alone or not in_code
    if name in ("and", "or", "not", "in", "is", "if", "else", "for"):
        ends = _OPERATORS + "()"
        return before[-1:] in ends and after in ends + "." if in_code else after != "%"
    if alone and not any(map(str.isalpha, name)):
        return True
    if _is_expression(name, columns, in_code or "(" in name, left):
        raise unreadable(
            text,
            f"{name} is the name of a column, and also an expression of its own. Write `{name}` "
            "in backticks for the column; for the expression, space it differently.",
        )
    return True


def _is_expression(name: str, columns: Collection[str], in_code: bool, left: bool) -> bool:
    parts = re.split(f"([{_OPERATORS}()]+)", name)
    signs = "".join(parts[1::2])
    if not signs or not (in_code or set(signs) <= set("+~" if left else "-+*/:")):
        return False
    if in_code and "(" not in name and set(signs) & set(":^"):  # Neither is allowed in code.
        return False
    for at in range(0, len(parts), 2):
        if not (word := parts[at].strip()):
            continue
        if "".join(parts[at + 1 : at + 2]).startswith("("):
            known = parts[at].lstrip() in FUNCTIONS or word.startswith("np.")
        elif _NUMBER.fullmatch(word):
            power = at > 0 and parts[at - 1] in ("^", "**")
            known = in_code or power or word in columns or (word in "01" and not left)
        else:
            known = word in columns
        if not known:
            return False
        parts[at] = "v"
    try:
        ast.parse("".join(parts).replace(":", "*").replace("~", "+").strip(), mode="eval")
    except (SyntaxError, RecursionError, MemoryError):
        return False
    return True
