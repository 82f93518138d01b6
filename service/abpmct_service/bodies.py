"""A submission's body as a spec, within the budget of memory."""

import math
from typing import IO, Any

from abpmct.errors import InputError, SpecError
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.spec import MAX_TASKS, Spec
from abpmct.jobs.specfile import parse_json
from abpmct_service import memory

#: Measured bytes of memory: for a byte of the body, a value in it, and a task that is made.
_A_BYTE, _A_VALUE, _A_TASK = 10, 250, 1200
_SMALLER = "send a smaller table or sweep"


def read_body(file: IO[bytes]) -> bytes:
    """Read a request's body, after waiting for the memory that parsing it will take."""
    size = values = file.seek(0)
    while piece := file.read(2**18):
        size += len(piece)
        values += sum(map(piece.count, b",[{"))
    # A short list of values can stand for many points, which `parse_body` then reserves.
    if (cost := _A_BYTE * size + _A_VALUE * values) > memory.FREE:
        memory.reserve(cost + _A_TASK * MAX_TASKS, _SMALLER)
    file.seek(0)
    return file.read()


def _points(table: Any) -> int:
    """An upper bound on the points that the sweeps in this table of a spec make."""
    if isinstance(table, dict):
        return min(math.prod(map(_points, table.values())), MAX_TASKS)
    return max(len(table), 1) if isinstance(table, list) else 1


def parse_body(body: bytes) -> Spec:
    try:
        data = parse_json(body)
    except InputError as error:
        raise SpecError([("", f"the body is not a job in JSON: {error}")]) from None
    if isinstance(data, dict) and not memory.reserved():
        sweeps = _points({key: data.get(key) for key in ("host", "tracer", "average", "seeds")})
        seeds = count if isinstance(count := data.get("seeds"), int) else 1
        memory.reserve(_A_TASK * min(sweeps * seeds, MAX_TASKS))
    return parse_spec(data)
