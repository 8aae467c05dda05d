"""Calls from compiled code into C. Addresses arrive as plain integers, so the callers cache on disk."""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)


def _declared(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    return cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, arguments), name)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of integers and pointers; returns its int."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in given]
        function = builder.inttoptr(values[0], ir.FunctionType(_INT32, [_INT64] * len(words)).as_pointer())
        return builder.call(function, words)

    return types.int32(types.int64, arguments), generate


@intrinsic
def nanoseconds(_: Any) -> Any:
    """The monotonic clock."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        now = cgutils.alloca_once(builder, ir.LiteralStructType([_INT64, _INT64]))
        read = _declared(builder, "clock_gettime", _INT32, _INT32, now.type)
        builder.call(read, [_INT32(time.CLOCK_MONOTONIC), now])
        seconds = builder.load(cgutils.gep_inbounds(builder, now, 0, 0))
        rest = builder.load(cgutils.gep_inbounds(builder, now, 0, 1))
        return builder.add(builder.mul(seconds, _INT64(10**9)), rest)

    return types.int64(), generate


@intrinsic
def strtod(_: Any, address: Any) -> Any:
    """The correctly rounded number whose text starts at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parse = _declared(builder, "strtod", ir.DoubleType(), _INT64, _INT64)
        return builder.call(parse, [values[0], _INT64(0)])

    return types.float64(types.int64), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for array[index] to be brought into the cache. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        hint = _declared(builder, "llvm.prefetch.p0", ir.VoidType(), cgutils.voidptr_t, _INT32, _INT32, _INT32)
        builder.call(hint, [address, _INT32(0), _INT32(3), _INT32(1)])  # a read, of data, to be kept
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of array[index], for an intrinsic whose first two arguments are those."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


@intrinsic
def atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """array[index] += amount, as one act; returns the old value. On integers it also orders all other accesses."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        if array.dtype == types.float64:
            return builder.atomic_rmw("fadd", address, values[2], "monotonic")
        return builder.atomic_rmw("add", address, values[2], "acq_rel")

    return array.dtype(array, types.int64, array.dtype), generate


@intrinsic
def atomic_load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, values), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def give_way(_: Any) -> Any:
    """Lets another thread have this core."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(_declared(builder, "sched_yield", _INT32), [])

    return types.int32(), generate
