"""Dense loops written in vector instructions. The compiler's own spend more on a short row's ends than on the row."""

from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD, _DOUBLE = ir.IntType(64), ir.DoubleType()
_LANES, _UNROLL = 4, 4
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_FUSED = ["contract"]


def spread(builder: Any, value: Any, lanes: int) -> Any:
    lane = builder.insert_element(ir.VectorType(_DOUBLE, lanes)(None), value, _WORD(0))
    return builder.shuffle_vector(lane, lane, ir.VectorType(ir.IntType(32), lanes)(None))


def _places(builder: Any, count: Any) -> Iterator[tuple[Any, Any, int]]:
    """Emits loops that cover `count` words. For each body: its offset, its type, and which running sum it joins."""
    done = _WORD(0)
    for kind, width, copies in ((_VECTOR, _LANES, _UNROLL), (_VECTOR, _LANES, 1), (_DOUBLE, 1, 1)):
        stop = builder.and_(count, _WORD(-width * copies))
        with cgutils.for_range_slice(builder, done, stop, _WORD(width * copies)) as (at, _):
            for copy in range(copies):
                yield builder.add(at, _WORD(copy * width)), kind, copy if kind is _VECTOR else _UNROLL
        latch = builder.function.basic_blocks[-2].terminator
        keep = [builder.module.add_metadata([name]) for name in ("llvm.loop.unroll.disable",)]
        keep.append(builder.module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(1)]))
        keep.append(builder.module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]))
        loop = ir.MDValue(builder.module, keep, str(len(builder.module.metadata)))
        loop.operands = (loop, *keep)
        latch.set_metadata("llvm.loop", loop)
        done = stop


def _window(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Callable[[Any, Any], Any]:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [start])
    return lambda at, kind: builder.bitcast(builder.gep(first, [at]), kind.as_pointer())


@intrinsic
def dot_at(_: Any, left: Any, left_start: Any, right: Any, right_start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        sides = [_window(context, builder, signature.args[at], *given[at : at + 2]) for at in (0, 2)]
        totals = [cgutils.alloca_once_value(builder, kind(None)) for kind in [_VECTOR] * _UNROLL + [_DOUBLE]]
        for at, kind, total in _places(builder, given[4]):
            term = builder.fmul(*(builder.load(side(at, kind), align=8) for side in sides), flags=_FUSED)
            builder.store(builder.fadd(builder.load(totals[total]), term, flags=_FUSED), totals[total])
        a, b, c, d, rest = (builder.load(total) for total in totals)
        lanes = builder.fadd(builder.fadd(b, c), builder.fadd(d, a))
        a, b, c, d = (builder.extract_element(lanes, _WORD(lane)) for lane in range(_LANES))
        return builder.fadd(builder.fadd(builder.fadd(a, c), builder.fadd(b, d)), rest)

    return types.float64(left, types.int64, right, types.int64, types.int64), generate


@intrinsic
def add_at(_: Any, source: Any, source_start: Any, target: Any, target_start: Any, count: Any, factor: Any) -> Any:
    """target[target_start:] += factor * source[source_start:], for `count` words."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        read, written = (_window(context, builder, signature.args[at], *given[at : at + 2]) for at in (0, 2))
        factors = spread(builder, given[5], _LANES)
        for at, kind, _ in _places(builder, given[4]):
            term = builder.fmul(
                factors if kind is _VECTOR else given[5], builder.load(read(at, kind), align=8), flags=_FUSED
            )
            place = written(at, kind)
            builder.store(builder.fadd(builder.load(place, align=8), term, flags=_FUSED), place, align=8)
        return context.get_dummy_value()

    return types.none(source, types.int64, target, types.int64, types.int64, types.float64), generate
