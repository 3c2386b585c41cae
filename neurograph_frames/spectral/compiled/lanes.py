"""Fixed-width SIMD values for Numba.

A row of a block holds one vertex's value in each of several signals. Loading it as one LLVM
vector keeps the accumulator in registers on any CPU, without relying on the auto-vectorizer.
Every lane does the same arithmetic whatever the width, so results do not depend on blocking.

With few signals, one vector holds a group of consecutive rows, whose sums then need not wait for
each other. Numba specializes on types, so widths and group sizes travel as tuples of that length.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

# An intrinsic is called without its first parameter, which a type checker cannot know.
intrinsic: Any = extending.intrinsic

_CACHE_LINE = 64


class Lanes(types.Type):
    """``width`` numbers that are operated on together."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(name=f"Lanes({dtype}, {width})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.width))


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any, lanes: Lanes) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.uint64)
    start = builder.gep(data, [builder.mul(row, row.type(lanes.width))])
    return builder.bitcast(start, context.get_value_type(lanes).as_pointer())


def _picked(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    """Elements of two equally long vectors, counting through both."""
    chosen = list(places)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(chosen)), chosen)
    return builder.shuffle_vector(first, second, mask)


def _multiply_add(builder: Any, lanes: Lanes, a: Any, b: Any, c: Any) -> Any:
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(c.type, [c.type] * 3),
        f"llvm.fmuladd.v{lanes.width}f{lanes.dtype.bitwidth}",
    )
    return builder.call(function, [a, b, c])


@intrinsic
def load(_typing: Any, block: Any, row: Any, width: Any) -> Any:
    """Row ``row`` of a C-contiguous block, counting through all its leading axes."""
    lanes = Lanes(block.dtype, len(width))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, args, lanes)
        return builder.load(pointer, align=4, typ=context.get_value_type(lanes))

    return lanes(block, row, width), generate


@intrinsic
def load_listed(
    _typing: Any, block: Any, first: Any, lists: Any, entry: Any, width: Any, group: Any
) -> Any:
    """Rows ``first + lists[entry]`` of a block, side by side. Each list is as long as a group."""
    row_type, size = Lanes(block.dtype, len(width)), len(group)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start, vector = (
            _row_pointer(context, builder, signature, args, row_type),
            context.get_value_type(row_type),
        )
        listed = context.make_array(lists)(context, builder, args[2]).data
        number = context.cast(builder, args[3], entry, types.uint64)
        listed = builder.gep(listed, [builder.mul(number, number.type(size))])
        rows = [
            builder.zext(builder.load(builder.gep(listed, [number.type(i)])), number.type)
            for i in range(size)
        ]
        parts = [builder.load(builder.gep(start, [row]), align=4, typ=vector) for row in rows]
        while len(parts) > 1:
            both = range(2 * parts[0].type.count)
            parts = [
                _picked(builder, a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return Lanes(block.dtype, len(width) * size)(block, first, lists, entry, width, group), generate


@intrinsic
def spread(_typing: Any, values: Any, width: Any) -> Any:
    """Each of a group's values, in every lane of its row."""
    lanes = Lanes(values.dtype, values.width * len(width))

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _picked(builder, args[0], args[0], (i // len(width) for i in range(lanes.width)))

    return lanes(values, width), generate


@intrinsic
def store(_typing: Any, block: Any, row: Any, value: Any) -> Any:
    """Overwrite row ``row`` of a C-contiguous block."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row_pointer(context, builder, signature, args, value), align=4)
        return context.get_dummy_value()

    return types.none(block, row, value), generate


@intrinsic
def prefetch(_typing: Any, block: Any, row: Any, width: Any) -> Any:
    """Start bringing a row into cache. One beyond the block's end does no harm."""
    lanes = Lanes(block.dtype, len(width))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _row_pointer(context, builder, signature, args, lanes)
        start, flag = builder.bitcast(start, cgutils.voidptr_t), ir.IntType(32)
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag]),
            "llvm.prefetch.p0",
        )
        for offset in range(0, lanes.width * lanes.dtype.bitwidth // 8, _CACHE_LINE):
            # The flags say: for reading, into the second level, as data.
            builder.call(function, [builder.gep(start, [flag(offset)]), flag(0), flag(2), flag(1)])
        return context.get_dummy_value()

    return types.none(block, row, width), generate


@intrinsic
def splat(_typing: Any, number: Any, block: Any, width: Any) -> Any:
    """``number`` in every lane, in the precision of ``block``."""
    lanes = Lanes(block.dtype, len(width))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        value = context.cast(builder, args[0], signature.args[0], lanes.dtype)
        first = builder.insert_element(blank, value, ir.IntType(32)(0))
        from_first = ir.Constant(ir.VectorType(ir.IntType(32), lanes.width), None)
        return builder.shuffle_vector(first, blank, from_first)

    return lanes(number, block, width), generate


@intrinsic
def fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c`` in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _multiply_add(builder, a, *args)

    return a(a, b, c), generate


@intrinsic
def multiply(_typing: Any, a: Any, b: Any) -> Any:
    """``a * b`` in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.fmul(*args)

    return a(a, b), generate


@intrinsic
def add(_typing: Any, a: Any, b: Any) -> Any:
    """``a + b`` in every lane. Integers wrap around."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return (builder.add if a.dtype in types.integer_domain else builder.fadd)(*args)

    return a(a, b), generate


@intrinsic
def subtract(_typing: Any, a: Any, b: Any) -> Any:
    """``a - b`` in every lane. Integers wrap around."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return (builder.sub if a.dtype in types.integer_domain else builder.fsub)(*args)

    return a(a, b), generate


@intrinsic
def maximum(_typing: Any, a: Any, b: Any) -> Any:
    """The larger of two in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return a(a, b), generate


@intrinsic
def any_above(_typing: Any, a: Any, b: Any) -> Any:
    """Whether ``a > b`` in some lane."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(a.width))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), generate


@intrinsic
def largest_magnitude(_typing: Any, a: Any) -> Any:
    """The largest ``abs(a)`` among lanes of 16-bit integers."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        (values,), kind = args, args[0].type
        is_negative = builder.icmp_signed("<", values, ir.Constant(kind, None))
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(kind.element, [kind]),
            f"llvm.vector.reduce.umax.v{a.width}i16",
        )
        return builder.call(function, [builder.select(is_negative, builder.neg(values), values)])

    return types.uint16(a), generate


@intrinsic
def converted(_typing: Any, a: Any, block: Any) -> Any:
    """Floats as the integers of ``block``, cut toward 0; or integers as its floats."""
    lanes = Lanes(block.dtype, a.width)

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        convert = builder.sitofp if a.dtype in types.integer_domain else builder.fptosi
        return convert(args[0], context.get_value_type(lanes))

    return lanes(a, block), generate


@intrinsic
def fma_by_row(_typing: Any, a: Any, b: Any, total: Any) -> Any:
    """``total``, one row wide, plus ``a * b`` of each row of a group in turn."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        result = args[2]
        for start in range(0, a.width, total.width):
            row = range(start, start + total.width)
            left, right = (_picked(builder, factor, factor, row) for factor in args[:2])
            result = _multiply_add(builder, total, left, right, result)
        return result

    return total(a, b, total), generate
