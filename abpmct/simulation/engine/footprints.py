"""A quick test of which disks may meet within a step, for eight pairs at once.

Two disks that touch end at most (u₁² + u₂²)/σ beyond contact, if they fly on. So each has a
footprint, the disk at the end of its line grown by u²/σ, and only overlapping footprints need the
exact test. They are 32-bit fractions of the box, whose differences wrap around as the box does.

Written with vectors, the test makes a simulation of 1000 dense disks about 20% faster than the same
test in plain numba does. `tests/benchmarks/fast_paths.py` holds that plain form and times both.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from abpmct.runtime.compiling import intrinsic

#: An event is stale once the sum of its two disks' `collisions` has changed.
FOOTPRINT = np.dtype([("x", "i4"), ("y", "i4"), ("radius", "u4"), ("collisions", "u4")])
LANES = 8
#: Covers the rounding of single precision.
_MARGIN = 1.00001


def padded(slots: np.ndarray) -> np.ndarray:
    """Pad a list of slots, so that `overlapping` may start reading at any of them."""
    return np.concatenate([slots, np.zeros(LANES, slots.dtype)])


@intrinsic
def overlapping(_: Any, footprints: Any, ones: Any, others: Any, k: Any, but: Any) -> Any:
    """Bit n is set if `others[k + n]` is not `but`, and may overlap `ones[k + n]`.

    `ones` may also be a single slot. numba has no vector type, so this is written in LLVM's terms.
    """
    whole, real = ir.IntType(32), ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def data(number: int, of: Any, offset: Any) -> Any:
            start = context.make_array(signature.args[number])(context, builder, values[number])
            return builder.bitcast(builder.gep(start.data, [offset]), of.as_pointer())

        def number(which: int, kind: Any = types.uint64) -> Any:
            return context.cast(builder, values[which], signature.args[which], kind)

        def pick(a: Any, b: Any, places: Any) -> Any:
            places = [whole(place) for place in places]
            return builder.shuffle_vector(a, b, ir.VectorType(whole, len(places))(places))

        def fields(which: int) -> list[Any]:
            """The x, y and radius of the eight footprints."""
            rows = []
            for lane in range(LANES):
                if isinstance(signature.args[which], types.Integer):
                    slot = number(which)
                else:
                    place = builder.add(number(3), ir.IntType(64)(lane))
                    slot = builder.zext(builder.load(data(which, whole, place)), ir.IntType(64))
                rows.append(builder.load(data(0, ir.VectorType(whole, 4), slot), align=4))
            while len(rows) > 2:
                joined = range(2 * rows[0].type.count)
                rows = [pick(a, b, joined) for a, b in zip(rows[::2], rows[1::2], strict=True)]
            return [pick(rows[0], rows[1], range(field, 4 * LANES, 4)) for field in range(3)]

        (x, y, r), (x_, y_, r_) = fields(1), fields(2)
        dx, dy = (builder.sitofp(builder.sub(a, b), real) for a, b in ((x, x_), (y, y_)))
        reach = builder.fadd(builder.sitofp(r, real), builder.sitofp(r_, real))
        squared = builder.fadd(builder.fmul(dx, dx), builder.fmul(dy, dy))
        limit = builder.fmul(builder.fmul(reach, reach), real([_MARGIN] * LANES))
        slots = builder.load(data(2, x.type, number(3)), align=4)
        left_out = builder.insert_element(slots, number(4, types.uint32), whole(0))
        wanted = builder.icmp_unsigned("!=", slots, pick(left_out, slots, [0] * LANES))
        bits = builder.and_(builder.fcmp_ordered("<", squared, limit), wanted)
        return builder.zext(builder.bitcast(bits, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(footprints, ones, others, k, but), generate
