"""Products of a few rows with a large table, two rows by four at a time.

BLAS first copies the table into a layout of its own, which takes longer than so thin a product.
"""

import numpy as np

from abpmct.theory.stepping.matrices import jit


@jit
def times_table(x: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """x @ table, with as many of the table's rows as x has columns."""
    rows, count = x.shape
    out[:] = 0.0
    for j in range(0, count - 3, 4):
        t0, t1, t2, t3 = table[j], table[j + 1], table[j + 2], table[j + 3]
        for i in range(0, rows, 2):
            y, a0, a1, a2, a3 = out[i], x[i, j], x[i, j + 1], x[i, j + 2], x[i, j + 3]
            if i + 1 == rows:
                for r in range(len(y)):
                    y[r] += a0 * t0[r] + a1 * t1[r] + a2 * t2[r] + a3 * t3[r]
                continue
            k = i + 1
            z, b0, b1, b2, b3 = out[k], x[k, j], x[k, j + 1], x[k, j + 2], x[k, j + 3]
            for r in range(len(y)):
                s0, s1, s2, s3 = t0[r], t1[r], t2[r], t3[r]
                y[r] += a0 * s0 + a1 * s1 + a2 * s2 + a3 * s3
                z[r] += b0 * s0 + b1 * s1 + b2 * s2 + b3 * s3
    for j in range(count - count % 4, count):
        for i in range(rows):
            for r in range(out.shape[1]):
                out[i, r] += x[i, j] * table[j, r]


@jit
def times_transposed(x: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """x @ table.T. At the edges, some elements are computed twice."""
    for start in range(0, len(table) if len(x) else 0, 4):
        j = min(start, len(table) - 4)
        t0, t1, t2, t3 = table[j], table[j + 1], table[j + 2], table[j + 3]
        for i in range(0, len(x), 2):
            k = min(i + 1, len(x) - 1)
            a, b = x[i], x[k]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for r in range(len(a)):
                a0, b0 = a0 + a[r] * t0[r], b0 + b[r] * t0[r]
                a1, b1 = a1 + a[r] * t1[r], b1 + b[r] * t1[r]
                a2, b2 = a2 + a[r] * t2[r], b2 + b[r] * t2[r]
                a3, b3 = a3 + a[r] * t3[r], b3 + b[r] * t3[r]
            out[i, j], out[i, j + 1], out[i, j + 2], out[i, j + 3] = a0, a1, a2, a3
            out[k, j], out[k, j + 1], out[k, j + 2], out[k, j + 3] = b0, b1, b2, b3
