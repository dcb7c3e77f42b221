"""The numbers, vectors and arrays of a native function, with the operators of NumPy's."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

INDEX, _I32 = ir.IntType(64), ir.IntType(32)
Operand: TypeAlias = "Value | float"
Place: TypeAlias = "Operand | tuple[Operand, ...]"


def llvm_type(dtype: DTypeLike) -> ir.Type:
    """All whole numbers are signed here, and all others are float64."""
    return ir.DoubleType() if dtype == np.float64 else ir.IntType(8 * np.dtype(dtype).itemsize)


def call(name: str, result: ir.Type, *values: "Value") -> "Value":
    """One of LLVM's intrinsic functions."""
    builder, raws = values[0].builder, [value.raw for value in values]
    kind = ir.FunctionType(result, [raw.type for raw in raws])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return Value(builder, builder.call(function, raws))


def _operator(name: str) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        prefix = "f" if self.item == ir.DoubleType() else ""
        return self.new(prefix + name, self.raw, self.alike(other).raw)

    return apply


class Value:
    """A number or a vector. The right side of an operator takes the type of the left."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder, self.raw = builder, raw
        self.lanes, self.item = (
            getattr(raw.type, "count", 0),
            getattr(raw.type, "element", raw.type),
        )

    __add__, __sub__, __mul__ = map(_operator, ("add", "sub", "mul"))
    __and__, __or__, __xor__ = map(_operator, ("and_", "or_", "xor"))
    __lshift__, __rshift__, __floordiv__ = map(_operator, ("shl", "ashr", "udiv"))

    def __invert__(self) -> "Value":
        return self ^ -1

    def __lt__(self, other: Operand) -> "Value":
        return self.new("icmp_signed", "<", self.raw, self.alike(other).raw)

    def new(self, instruction: str, *operands: ir.Value | ir.Type | str) -> "Value":
        return Value(self.builder, getattr(self.builder, instruction)(*operands))

    def alike(self, other: Operand) -> "Value":
        """A number or a value, in this one's type and spread over its lanes."""
        if not isinstance(other, Value):
            return Value(self.builder, self.raw.type([other] * self.lanes or other))
        other = other.cast(self.item)
        return other.spread(self.lanes) if self.lanes > other.lanes else other

    def spread(self, lanes: int) -> "Value":
        one = self.new("insert_element", ir.VectorType(self.item, 1)(None), self.raw, _I32(0))
        return one.pick([0] * lanes)

    def pick(self, lanes: list[int]) -> "Value":
        places = ir.VectorType(_I32, len(lanes))(lanes)
        return self.new("shuffle_vector", self.raw, self.raw, places)

    def to(self, dtype: DTypeLike) -> "Value":
        """Whole numbers in another type."""
        return self.cast(llvm_type(dtype))

    def cast(self, item: ir.Type) -> "Value":
        if item == self.item:
            return self
        kind = ir.VectorType(item, self.lanes) if self.lanes else item
        if item == ir.DoubleType():
            return self.new("sitofp", self.raw, kind)
        return self.new("sext" if item.width > self.item.width else "trunc", self.raw, kind)

    def view(self, dtype: DTypeLike) -> "Value":
        """The bits of a vector, as whole numbers of another size."""
        item = llvm_type(dtype)
        lanes = self.lanes * self.item.width // item.width
        return self.new("bitcast", self.raw, ir.VectorType(item, lanes))

    def choose(self, then: "Value", otherwise: Operand) -> "Value":
        return self.new("select", self.raw, then.raw, then.alike(otherwise).raw)

    def at_most(self, other: "Value") -> "Value":
        return (self < other).choose(self, other)

    def bit_count(self) -> "Value":
        name = f"llvm.ctpop.v{self.lanes}{self.item}" if self.lanes else f"llvm.ctpop.{self.item}"
        return call(name, self.raw.type, self)

    def dot(self, other: "Value") -> "Value":
        """Each lane holds two int16, and gets the sum of their products with the other's two."""
        products = self.view(np.int16).to(np.int32) * self.alike(other).view(np.int16)
        even, odd = (products.pick([*range(k, products.lanes, 2)]) for k in range(2))
        return even + odd


class Array:
    """An index gives a number. A vector is read or written from there along the last axis."""

    def __init__(self, address: Value, dtype: DTypeLike, shape: list[Value]) -> None:
        self._item, self.shape = llvm_type(dtype), shape
        self._data = address.new("inttoptr", address.raw, self._item.as_pointer())

    def _place(self, index: Place, kind: ir.Type) -> Value:
        first, *others = index if isinstance(index, tuple) else (index,)
        offset = self.shape[0].alike(first)
        for size, position in zip(self.shape[1:], others, strict=True):
            offset = offset * size + position
        place = self._data.new("gep", self._data.raw, [offset.raw])
        return place.new("bitcast", place.raw, kind.as_pointer())

    def _load(self, index: Place, kind: ir.Type) -> Value:
        place = self._place(index, kind)
        return Value(place.builder, place.builder.load(place.raw, align=1, typ=kind))

    def __getitem__(self, index: Place) -> Value:
        return self._load(index, self._item)

    def vector(self, lanes: int, *index: Operand) -> Value:
        return self._load(index, ir.VectorType(self._item, lanes))

    def __setitem__(self, index: Place, value: Value) -> None:
        assert value.item == self._item
        value.builder.store(value.raw, self._place(index, value.raw.type).raw, align=1)

    def add(self, value: Value, *index: Operand) -> None:
        self[index] = self._load(index, value.raw.type) + value

    def prefetch(self, *index: Operand) -> None:
        """Start to fetch an element. One that is out of bounds is harmless."""
        place = self._place(index, ir.IntType(8))
        manner = (Value(place.builder, _I32(k)) for k in (0, 3, 1))  # To read, soon, as data.
        call("llvm.prefetch.p0", ir.VoidType(), place, *manner)
