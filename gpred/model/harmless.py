"""What a formula may hold when it comes from a config, which is data and must not run programs."""

# ruff: noqa: SIM905 (a word a line would bury the code)

import ast
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from gpred.errors import ModelError
from gpred.model.formula_bars import split_bars
from gpred.model.formula_code import CONTRASTS, MODULES, PASSED
from gpred.model.formula_names import FUNCTIONS, unreadable
from gpred.model.formula_text import Side, mentioned, read_left, read_right, split_sides

MAX_LENGTH = 100_000
MAX_TERMS = 10_000
MAX_ORDER = 8
MAX_SIZE = 1_000

_STATISTICS = set("mean median std var min max sum prod count size nunique first last rank".split())
_TYPES = set("float int str bool object category float32 float64 int8 int16 int32 int64".split())
_NUMPY_VALUES = {name for name, value in vars(np).items() if isinstance(value, np.ufunc)} | set(
    "pi e inf nan euler_gamma float32 float64 int8 int16 int32 int64".split()
)
_NUMPY_CALLS = """where select clip round around fix digitize interp isin isclose nan_to_num mean
    median average std var min max amin amax ptp sum prod cumsum cumprod quantile percentile nanmean
    nanmedian nanstd nanvar nanmin nanmax nansum nanquantile nanpercentile searchsorted polyval
    unique sort all any array asarray column_stack ones_like arange linspace sinc""".split()
_VALUES = (
    PASSED
    | {f"np.{name}" for name in _NUMPY_VALUES}
    | {f"contr.{name}" for name in "treatment sum poly helmert diff SAS custom".split()}
)
_CALLS = (
    (_VALUES | FUNCTIONS | CONTRASTS)
    | {f"np.{name}" for name in _NUMPY_CALLS}
    | set("round min max len sum pow sorted list tuple range".split())
)
_PROPERTIES = {"str", "cat", "codes", "categories", "values", "size", "iloc"}
_METHODS = _STATISTICS | set(
    """abs round clip astype isin between fillna isna isnull notna notnull map replace where mask
    quantile cumsum cumcount diff shift add sub mul div truediv floordiv mod pow eq ne lt le gt ge
    any all unique tolist to_numpy groupby transform upper lower title capitalize casefold strip
    lstrip rstrip startswith endswith contains match fullmatch extract split rsplit get slice len
    removeprefix removesuffix isdigit isalpha cat""".split()
)
# Their numbers say how much to allocate.
_SIZED = set("poly bs cc cr cs hashed round range np.arange np.linspace".split())
_SIZES = {"degree", "df", "levels", "num", "start", "stop", "step", "ndigits"}
_SYNTAX = (
    *(ast.Constant, ast.List, ast.Tuple, ast.Set, ast.Dict, ast.Subscript, ast.Slice, ast.IfExp),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
)
_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}


def check_harmless(formula: str, columns: Sequence[str]) -> None:
    """Refuse a formula that does more than compute columns from the data. Nothing is evaluated.

    Parameters
    ----------
    formula
        A whole formula, or a right-hand side. If the traits are not trusted either, pass the whole
        text that the fit will get.
    columns
        The columns of the very table that the fit will get. Names such as ``plant height`` decide
        how the text is read, so with other columns, or none, a sound formula may be refused and a
        pass proves nothing. Check again once the table is read.

    Raises
    ------
    ModelError
        Naming what is not allowed, or why the formula cannot be read.
    """
    if len(formula) > MAX_LENGTH:
        raise unreadable(formula, f"it has over {MAX_LENGTH:,} characters. Shorten it.")
    *lefts, right = split_sides(formula, mentioned(formula, columns))
    right = split_bars(right, mentioned(right, columns))[0]
    sides = [side for left in lefts for side in read_left(left, mentioned(left, columns))]
    for side in (*sides, read_right(right, mentioned(right, columns))):
        try:
            for tree in side.code:
                _check(tree, side)
        except RecursionError:
            raise unreadable(side.shown, "a term is too long. Compute it as a column.") from None
        if side.text:
            _check_expansion(side)


def _refusal(what: ast.AST | str, side: Side, why: str = "is not allowed") -> ModelError:
    name = side.masked.restore(what if isinstance(what, str) else ast.unparse(what))
    return ModelError(
        f"In the formula {side.shown[:200]!r}, {name[:200]} {why} in a config, whose formulas may "
        "only compute columns from the data (see docs/formulas.md). Put the result in the table as "
        "a column, or pass --trust-config if you trust the config's author."
    )


def _in_module(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in MODULES


def _check(node: ast.expr, side: Side) -> None:
    inner = [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]
    if isinstance(node, ast.Name) or _in_module(node):
        name = ast.unparse(node)
        if not (name in side.variables or name in side.masked.strings or name in _VALUES):
            raise _refusal(name, side)
        return
    if isinstance(node, ast.Call):
        inner = [*_check_call(node, side), *node.args, *(word.value for word in node.keywords)]
    elif isinstance(node, ast.Attribute):
        # A method is called on the spot or not at all: passed on, it could get any argument.
        if node.attr not in _PROPERTIES:
            raise _refusal(node, side)
    elif not isinstance(node, _SYNTAX) or isinstance(getattr(node, "value", 0), str | bytes):
        raise _refusal(node, side)
    elif isinstance(node, ast.BinOp):
        _check_arithmetic(node, side)
    for child in inner:
        _check(child, side)


def _check_call(call: ast.Call, side: Side) -> list[ast.expr]:
    """Check what is called and how. For a method, return what it is a method of."""
    function, name = call.func, ast.unparse(call.func)
    for word in call.keywords:
        if word.arg in (None, "out", "inplace", "engine", "dtype") or str(word.arg)[0] == "_":
            raise _refusal(f"the argument {ast.unparse(word)}", side)
    if isinstance(function, ast.Attribute) and not _in_module(function):
        if function.attr not in _METHODS:
            _check(function.value, side)
            raise _refusal(function, side)
        if choices := {"transform": _STATISTICS, "astype": _TYPES}.get(function.attr):
            given = ast.unparse(call.args[0]) if len(call.args) == 1 and not call.keywords else ""
            if side.masked.strings.get(given, given.removeprefix("np.")) not in choices:
                raise _refusal(call, side)
        return [function.value]
    if name not in _CALLS:
        raise _refusal(name, side)
    if name == "pow" and len(call.args) + len(call.keywords) > 1:
        base, exponent, *_ = *call.args, *(word.value for word in call.keywords)
        _check_arithmetic(ast.BinOp(base, ast.Pow(), exponent), side)
    if name in _SIZED:
        given_sizes = call.args[name in FUNCTIONS or name == "round" :]
        given_sizes += [word.value for word in call.keywords if word.arg in _SIZES]
        sizes = [_number(size) for size in given_sizes if not isinstance(size, ast.List)]
        if name.endswith("range") and len(sizes) > 1 and None not in sizes:
            start, stop, step, *_ = (*(size or 0.0 for size in sizes), 1.0)
            sizes = [(stop - start) / step if step and not call.keywords else None]
        elif name == "np.linspace" and len(call.args) > 1:
            sizes = sizes[2:]
        if not all(size is not None and abs(size) <= MAX_SIZE for size in sizes):
            raise _refusal(call, side, f"needs plain numbers, for at most {MAX_SIZE:,} values,")
    return []


def _number(node: ast.expr) -> float | None:
    """The value of arithmetic on numbers alone, in floating point so that it cannot take long."""
    try:
        if isinstance(node, ast.Constant) and isinstance(node.value, int | float | None):
            return float(node.value or 0)
        if isinstance(node, ast.UnaryOp) and (value := _number(node.operand)) is not None:
            return -value if isinstance(node.op, ast.USub) else value
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            left, right = _number(node.left), _number(node.right)
            if left is not None and right is not None:
                return _ARITHMETIC[type(node.op)](left, right)
    except (ArithmeticError, ValueError):
        return math.inf
    return None


def _check_arithmetic(node: ast.BinOp, side: Side) -> None:
    def is_sequence(part: ast.expr) -> bool:
        if isinstance(part, ast.BinOp):
            return is_sequence(part.left) or is_sequence(part.right)
        if isinstance(part, ast.Call):
            return ast.unparse(part.func) in ("str", "list", "tuple", "sorted")
        literal = isinstance(part, ast.List | ast.Tuple)
        return literal or getattr(part, "id", "") in side.masked.strings

    def is_integer(part: ast.expr) -> bool:  # Python's own integers grow without bound.
        return any(getattr(n, "id", "") in ("int", "len", "round") for n in ast.walk(part))

    large = isinstance(node.op, ast.LShift | ast.RShift) or not math.isfinite(_number(node) or 0)
    if isinstance(node.op, ast.Mult | ast.Mod):
        large |= is_sequence(node)
    elif isinstance(node.op, ast.Pow):
        large |= is_integer(node.right) or abs(_number(node.right) or 0) > MAX_SIZE
    if large:
        raise _refusal(node, side, "could be too large to compute, and is not allowed")


def _check_expansion(side: Side) -> None:
    """Bound the number of terms, and of factors in one, before formulaic multiplies them out."""
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos.tokenize import tokenize
    from formulaic.parser.algos.tokens_to_ast import tokens_to_ast
    from formulaic.parser.parser import DefaultOperatorResolver

    try:
        nodes: list = [tokens_to_ast(tokenize(side.text), DefaultOperatorResolver())]
    except (FormulaicError, AttributeError):  # The latter comes of brackets that do not pair.
        raise unreadable(side.shown, "an operator or a bracket is misplaced or missing.") from None
    for node in nodes:
        nodes += getattr(node, "args", ())
    sizes: dict[int, tuple[float, float]] = {}
    for node in reversed(nodes):
        parts = [sizes[id(part)] for part in getattr(node, "args", ())] or [(1, 1)]
        terms, order = parts[0]
        if len(parts) == 2:
            (others, their_order), sign = parts[1], node.operator.symbol
            if sign in "+-":
                terms, order = terms + others, max(order, their_order)
            elif sign in ("^", "**"):
                power = getattr(node.args[1], "token", "")
                times = min(float(power), 99) if power.isdecimal() else 99
                terms, order = terms**times, order * times
            else:
                terms = {":": terms * others, "*": terms * others + terms + others}.get(
                    sign, terms + others
                )
                order += their_order
        if terms > MAX_TERMS or order > MAX_ORDER:
            limits = f"over {MAX_TERMS:,} terms, or an interaction of over {MAX_ORDER} columns,"
            raise _refusal(limits, side)
        sizes[id(node)] = terms, order
