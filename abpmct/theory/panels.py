"""Products of a few rows with a large table, in single precision.

BLAS first copies the table into a layout of its own, which takes longer than so thin a product.
Here that is done once: the table is cut into panels that are as wide as a few vector registers.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from abpmct.runtime.compiling import intrinsic, part

WIDTH = 32
#: Smaller factors count as zero, as products that underflow are slow.
TINY = 1e-18


def cut_into_panels(tables: np.ndarray) -> np.ndarray:
    """From (table, row, column) to (table, panel, row, column within it), padded with zeros."""
    count, rows, columns = tables.shape
    shape = count, -(-columns // WIDTH), rows, WIDTH
    # Each row of a panel starts on a line of the processor's cache.
    room = np.zeros(np.prod(shape) + 16, np.float32)
    panels = room[-room.ctypes.data % 64 // 4 :][: np.prod(shape)].reshape(shape)
    for number, start in enumerate(range(0, columns, WIDTH)):
        part = tables[:, :, start : start + WIDTH]
        panels[:, number, :, : part.shape[2]] = np.where(np.abs(part) < TINY, 0, part)
    return panels


def _times_panel(rows: int) -> Any:
    """`out[:rows, column : column + WIDTH] = x[:rows] @ panel`, with the sums held in registers.

    numba has no vector type, so this loop is written in LLVM's terms.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        x, panel, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        )
        vector, number = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(64)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{WIDTH}f32"
        )

        def address(array: Any, row: Any, column: Any, of: Any) -> Any:
            offset = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
            return builder.bitcast(builder.gep(array.data, [offset]), of.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(rows)]
        with cgutils.for_range(builder, builder.extract_value(panel.shape, 0)) as loop:
            line = builder.load(address(panel, loop.index, number(0), vector), align=4)
            for row, total in enumerate(sums):
                factor = builder.load(address(x, number(row), loop.index, ir.FloatType()))
                factors = builder.insert_element(vector(None), factor, number(0))
                first = ir.VectorType(ir.IntType(32), WIDTH)(None)
                factors = builder.shuffle_vector(factors, factors, first)
                more = builder.call(multiply_add, [factors, line, builder.load(total)])
                builder.store(more, total)
        for row, total in enumerate(sums):
            target = address(out, number(row), arguments[3], vector)
            builder.store(builder.load(total), target, align=4)

    matrix = types.float32[:, ::1]
    signature = types.void(matrix, matrix, matrix, types.int64)
    return intrinsic(lambda context, x, panel, out, column: (signature, generate))


_one_row, _two_rows, _three_rows = map(_times_panel, (1, 2, 3))


@part
def times_panels(x: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """x @ table, for one table of `cut_into_panels`. `out` is as wide as all its panels."""
    for number in range(len(panels)):
        for row in range(0, len(x), 3):
            if len(x) - row == 1:
                _one_row(x[row:], panels[number], out[row:], number * WIDTH)
            elif len(x) - row == 2:
                _two_rows(x[row:], panels[number], out[row:], number * WIDTH)
            else:
                _three_rows(x[row:], panels[number], out[row:], number * WIDTH)
