"""The Python inside a term of a formula: which columns it uses, and how."""

import ast
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from gpred.model.formula_names import FUNCTIONS, Masked, unreadable

MODULES = ("np", "contr")
CONTRASTS = frozenset({"Treatment", "Sum", "Poly", "Helmert", "Diff"})
# What may be passed by name, as in C(site, Sum) and x.astype(float), if no column has that name.
PASSED = CONTRASTS | {"float", "int", "str", "bool"}

_FILLING = ("fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num")
_FROM_R = {
    "offset": "there is no offset(). Take it from the trait, as in 'I(y - x) ~ 1'.",
    "cbind": "several traits are written 'a + b ~ 1', without cbind().",
    "ifelse": "write np.where() for ifelse().",
    "interaction": "write a:b for interaction(a, b).",
    "relevel": "choose the reference level with C(site, Treatment('North')).",
    "ns": "write cr(x, df=3) for a natural spline.",
    "s": "write bs(x, df=5) or cr(x, df=5) for a spline.",
}

# In turn: x, C(x), C(x, contr.sum), I(x), C(x // 10), x.map(...), and any other code.
Use = Literal["term", "factor", "contrast", "unchanged", "grouped", "method", "value"]
COMPUTED = ("grouped", "method", "value")


class Variable(NamedTuple):
    """One way in which a formula uses a column."""

    name: str
    use: Use
    filled: bool = False  # The code deals with missing values itself.


def stand_in(variable: Variable, masked: Masked, variables: dict[str, Variable]) -> str:
    """A name for this use of a column, which no function of the same name can shadow."""
    for key, known in variables.items():
        if known == variable:
            return key
    variables[key := masked.stand_in(variable.name)] = variable
    return key


def read_code(
    code: str, masked: Masked, columns: Collection[str], variables: dict[str, Variable]
) -> ast.expr:
    """The tree of a term's code, with a stand-in for each column, added to ``variables``."""
    shown = masked.restore(code := code.strip())
    try:
        tree = ast.parse(code, mode="eval")
    except (SyntaxError, ValueError):
        raise unreadable(
            shown,
            "what is in brackets must be Python, such as I(x**2) or C(site). Check the names of "
            "the columns, and put any unusual one in backticks.",
        ) from None
    parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
    for node in parents:
        if cause := _mistake(node):
            raise unreadable(shown, cause)
    bound = {n.arg for n in parents if isinstance(n, ast.arg)} | set(masked.strings)
    bound |= {n.id for n in parents if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    bound |= {name for name in PASSED if name not in columns}
    found = [
        node
        for node, parent in parents.items()
        if isinstance(node, ast.Name)
        and node.id not in bound
        and getattr(parent, "func", None) is not node
        and not (node.id in MODULES and isinstance(parent, ast.Attribute))
    ]
    if not found and (number := _numbered_column(code, list(parents), columns, shown)):
        start, end, source = number.col_offset, number.end_col_offset, code.encode()
        key = masked.stand_in(source[start:end].decode())
        code = source[:start].decode() + key + source[end:].decode()
        return read_code(code, masked, columns, variables)
    found.sort(key=lambda node: (node.lineno, node.col_offset))
    names = {node: masked.names.get(node.id, node.id) for node in found}
    filled = {name for node, name in names.items() if _is_filled(parents[node])}
    for node, name in names.items():
        node.id = stand_in(Variable(name, _use(node, parents), name in filled), masked, variables)
    return tree.body


def _mistake(node: ast.AST) -> str:
    """What is wrong with code that would run as something else, or fail without a remedy."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        if not (isinstance(node.left, ast.Compare) and isinstance(node.right, ast.Compare)):
            return "write a power as I(x**2), not with ^."
    elif isinstance(node, ast.keyword) and getattr(node.value, "id", "") in ("TRUE", "FALSE"):
        return "write True and False for R's TRUE and FALSE."
    elif isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        in_numpy = name in FUNCTIONS or name.startswith("np.")
        function = vars(np).get(name.removeprefix("np.")) if in_numpy else None
        # NumPy would write the result over the extra argument.
        if isinstance(function, np.ufunc) and len(node.args) > function.nin:
            return f"{name}() takes {function.nin} argument(s). Nest the calls, or use log10(x)."
        return _FROM_R.get(name, "")
    return ""


def _numbered_column(
    code: str, nodes: list[ast.AST], columns: Collection[str], shown: str
) -> ast.Constant | None:
    """Code must use some column, so poly(2020, 2) can only mean the one named 2020."""
    numbers = [
        node
        for node in nodes
        if isinstance(node, ast.Constant)
        and (spelt := ast.get_source_segment(code, node)) in columns
        and spelt not in ("0", "1", "2", "3")
    ]
    if len(numbers) > 1:
        raise unreadable(shown, "a number is a number. Put a column's name in backticks: `100`.")
    return numbers[0] if numbers else None


def _is_filled(parent: ast.AST) -> bool:
    return getattr(getattr(parent, "func", parent), "attr", "") in _FILLING


def _use(node: ast.Name, parents: dict[ast.AST, ast.AST]) -> Use:
    parent = parents[node]
    if isinstance(parent, ast.Attribute) and parent.attr != "cat":
        return "method"
    in_identity = getattr(getattr(parent, "func", None), "id", "") == "I"
    if isinstance(parents[parent] if in_identity else parent, ast.Expression):
        return "unchanged"
    inner: ast.AST = node
    while getattr(parent, "left", None) is inner:
        inner, parent = parent, parents[parent]
    if isinstance(parent, ast.Call) and getattr(parent.func, "id", "") == "C":
        if parent.args[:1] == [node]:
            return "contrast" if parent.args[1:] or parent.keywords else "factor"
        if parent.args[:1] == [inner]:
            return "grouped"
    return "value"
