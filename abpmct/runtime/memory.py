"""How much more memory this process can have."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

#: For the second and the first version of control groups: where they are, the files of the limit
#: and of its use, and the entry of `memory.stat` for the file cache, which is given back on demand.
_CONTROLLERS = {
    "": ("", "memory.max", "memory.current", "file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
}


def _left_in_control_groups(root: Path) -> Iterator[int]:
    """A container or a batch job may be limited at any level above its own group."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, own in (line.split(":", 2) for line in lines):
        for controller in _CONTROLLERS.keys() & controllers.split(","):
            mount, limit, used, cache = _CONTROLLERS[controller]
            for group in (Path(own), *Path(own).parents):
                folder = root / "sys/fs/cgroup" / mount / group.relative_to("/")
                with suppress(OSError, ValueError):  # not mounted, or "max"
                    left = int((folder / limit).read_text()) - int((folder / used).read_text())
                    entries = dict(
                        map(str.split, (folder / "memory.stat").read_text().splitlines())
                    )
                    yield left + int(entries.get(cache, 0))


def _left_under_ulimit() -> Iterator[int]:
    process = psutil.Process()
    if psutil.LINUX:
        used = process.memory_info()
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                yield limit - taken


def free_memory(root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that are left, and whose limit that is."""
    limits = {
        "this machine": psutil.virtual_memory().available + psutil.swap_memory().free,
        "this container or batch job": min(_left_in_control_groups(root), default=math.inf),
        "this process, under its ulimit,": min(_left_under_ulimit(), default=math.inf),
    }
    tightest = min(limits, key=lambda whose: limits[whose])
    return max(limits[tightest], 0), tightest
