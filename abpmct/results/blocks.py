"""Cutting a large array into blocks, to store it or to fetch it."""

import itertools
import math
from collections.abc import Iterator, Sequence

#: The most values that are fetched at once: 16 MiB of complex numbers.
FETCH_VALUES = 2**20


def block_shape(sizes: dict[str, int], most: int) -> dict[str, int]:
    """A block of at most `most` values. Leading dimensions are cut first, and curves in t last."""
    block = {dim: max(size, 1) for dim, size in sizes.items()}
    for dim in sorted(block, key=lambda dim: dim == "t"):
        others = math.prod(block.values()) // block[dim]
        pieces = math.ceil(block[dim] / max(most // others, 1))
        block[dim] = math.ceil(block[dim] / pieces)
    return block


def regions(
    shape: Sequence[int], block: Sequence[int]
) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The index and the slices of each block of an array."""
    counts = (math.ceil(size / step) for size, step in zip(shape, block, strict=True))
    for index in itertools.product(*map(range, counts)):
        ends = zip(index, block, shape, strict=True)
        yield index, tuple(slice(i * step, min((i + 1) * step, size)) for i, step, size in ends)
