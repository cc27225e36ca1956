"""A Numba type for 16 numbers that are worked on at once, one range cell to a lane.

LLVM maps it to whatever vector registers the machine has. A cell's value never depends on its neighbours in
the vector or on where a loop starts, which is what keeps frames, threads and shards equal bit for bit.
Functions here can be called only from compiled code, and loads and stores check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16

#: A value of the vector type, as compiled code sees it.
Lanes = Any


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


UINT32_LANES = _Vector(types.uint32)


def is_wide(context: Any) -> bool:
    """Whether the machine has 32 registers of 16 lanes. With AVX2, there is room for only 8 vectors."""
    _, _, features = context.codegen().magic_tuple()
    return "+avx512f" in features


@intrinsic
def has_wide_registers(typer: Any) -> Any:
    """`is_wide` for kernels. It may choose the order of the work, and never changes a sum."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.boolean, is_wide(context))

    return types.boolean(), generate


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(order))(order))


def _interleaved(builder: Any, first: Any, second: Any) -> Any:
    return shuffle(builder, first, second, [lane + part for lane in range(LANES) for part in (0, LANES)])


def splat(builder: Any, scalar: Any, count: int) -> Any:
    one = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, ir.IntType(32)(0))
    return shuffle(builder, one, one, [0] * count)


def _operands(context: Any, builder: Any, kinds: Any, values: Any, vector: _Vector) -> list[Any]:
    """The values as vectors: a plain number is converted to the lanes' type and stands in every lane."""
    return [
        value
        if isinstance(kind, _Vector)
        else splat(builder, context.cast(builder, value, kind, vector.dtype), LANES)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _lanewise(emit: Callable[..., Any], *kinds: Any, result: Any = None) -> Any:
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    if len(vectors) != 1:
        return None
    (vector,) = vectors

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, vector.dtype, *_operands(context, builder, signature.args, values, vector))

    return (result or vector)(*kinds), generate


def _define(operation: Callable[..., Any], on_floats: str, on_integers: str) -> None:
    def emit(builder: Any, dtype: Any, x: Any, y: Any) -> Any:
        return getattr(builder, on_floats if isinstance(dtype, types.Float) else on_integers)(x, y)

    @intrinsic
    def apply(typer: Any, x: Any, y: Any) -> Any:
        return _lanewise(emit, x, y)

    @overload(operation, jit_options={"forceinline": True})
    def choose(x: Any, y: Any) -> Any:
        def compiled(x: Any, y: Any) -> Any:
            return apply(x, y)

        return compiled if isinstance(x, _Vector) or isinstance(y, _Vector) else None


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.truediv, "fdiv", "")
_define(operator.and_, "", "and_")
_define(operator.or_, "", "or_")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")


def _calling(name: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, *values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.{name}.v{LANES}f{dtype.bitwidth}"
        )
        return builder.call(function, values)

    return emit


@intrinsic
def fma(typer: Any, x: Any, y: Any, z: Any) -> Any:
    """x·y + z."""
    return _lanewise(_calling("fmuladd"), x, y, z)


@intrinsic
def sqrt(typer: Any, x: Any) -> Any:
    return _lanewise(_calling("sqrt"), x)


@intrinsic
def rint(typer: Any, x: Any) -> Any:
    return _lanewise(_calling("rint"), x)


@intrinsic
def if_less(typer: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
    """`then` in lanes where x < y, `otherwise` in the others. Integers compare as unsigned."""

    def emit(builder: Any, dtype: Any, x: Any, y: Any, then: Any, otherwise: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(dtype, types.Float) else builder.icmp_unsigned
        return builder.select(compare("<", x, y), then, otherwise)

    return _lanewise(emit, x, y, then, otherwise)


@intrinsic
def from_halves(typer: Any, low: Any, high: Any) -> Any:
    """The doubles that have these two words."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_interleaved(builder, *values), ir.VectorType(ir.DoubleType(), LANES))

    return _Vector(types.float64)(UINT32_LANES, UINT32_LANES), generate


def _conversion(dtype: Any, element: Any, instruction: str) -> Any:
    def emit(builder: Any, _: Any, x: Any) -> Any:
        return getattr(builder, instruction)(x, ir.VectorType(element, LANES))

    @intrinsic
    def convert(typer: Any, x: Any) -> Any:
        return _lanewise(emit, x, result=_Vector(dtype))

    return convert


bits_of = _conversion(types.uint32, ir.IntType(32), "bitcast")
from_bits = _conversion(types.float32, ir.FloatType(), "bitcast")
#: These two read and write integers as signed.
to_float = _conversion(types.float32, ir.FloatType(), "sitofp")
to_integer = _conversion(types.uint32, ir.IntType(32), "fptosi")
widen = _conversion(types.float64, ir.DoubleType(), "fpext")
narrow = _conversion(types.float32, ir.FloatType(), "fptrunc")


@intrinsic
def filled(typer: Any, value: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return splat(builder, values[0], LANES)

    return _Vector(value)(value), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


@intrinsic
def load(typer: Any, array: Any, index: Any) -> Any:
    """The 16 elements that start `index` elements into the array's memory."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, array, values[0], values[1], vector), align=4)

    return _Vector(array.dtype)(array, types.intp), generate


def _parted(builder: Any, pairs: Any) -> list[Any]:
    return [shuffle(builder, pairs, pairs, list(range(part, 2 * LANES, 2))) for part in (0, 1)]


@intrinsic
def load_pairs(typer: Any, array: Any, index: Any) -> Any:
    """Read 32 elements as the two vectors that `store_pairs` interleaved."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(array.dtype), 2 * LANES)
        pairs = builder.load(_address(context, builder, array, values[0], values[1], kind), align=4)
        return context.make_tuple(builder, signature.return_type, _parted(builder, pairs))

    return types.UniTuple(_Vector(array.dtype), 2)(array, types.intp), generate


@intrinsic
def element(typer: Any, array: Any, index: Any) -> Any:
    """The one element that lies `index` elements into the array's memory."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.get_value_type(array.dtype)
        return builder.load(_address(context, builder, array, values[0], values[1], kind))

    return array.dtype(array, types.intp), generate


@intrinsic
def store(typer: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(
            values[2], _address(context, builder, array, values[0], values[1], values[2].type), align=4
        )

    return types.void(array, types.intp, _Vector(array.dtype)), generate


@intrinsic
def store_pairs(typer: Any, array: Any, index: Any, real: Any, imaginary: Any) -> Any:
    """Write 32 elements, the two vectors interleaved."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pairs = _interleaved(builder, values[2], values[3])
        builder.store(pairs, _address(context, builder, array, values[0], values[1], pairs.type), align=4)

    return types.void(array, types.intp, _Vector(array.dtype), _Vector(array.dtype)), generate


@intrinsic
def will_store(typer: Any, array: Any, index: Any) -> Any:
    """Start fetching the cache line of this element. Harmless if it lies outside the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, word = _address(context, builder, array, values[0], values[1], ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_writing, nearest_cache, as_data = word(1), word(3), word(1)
        builder.call(prefetch, [address, for_writing, nearest_cache, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def lookup_pairs(typer: Any, array: Any, indexes: Any) -> Any:
    """array[index] and array[index + 1] for each lane's index. One load fetches both."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = ir.VectorType(ir.IntType(2 * array.dtype.bitwidth), LANES)(ir.Undefined)
        for lane in map(ir.IntType(32), range(LANES)):
            index = builder.zext(builder.extract_element(values[1], lane), cgutils.intp_t)
            address = _address(context, builder, array, values[0], index, found.type.element)
            found = builder.insert_element(found, builder.load(address, align=4), lane)
        pairs = builder.bitcast(found, ir.VectorType(context.get_value_type(array.dtype), 2 * LANES))
        return context.make_tuple(builder, signature.return_type, _parted(builder, pairs))

    return types.UniTuple(_Vector(array.dtype), 2)(array, UINT32_LANES), generate
