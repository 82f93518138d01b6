"""A checkpoint is an `.npz` archive of plain arrays, with a format version and its task's plan."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_VERSION = 2


def encode(task: str, state: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, task=task, **state)
    return buffer.getvalue()


def decode(task: str, data: bytes) -> dict[str, np.ndarray] | None:
    """None if the data are damaged or of another task: starting over gives the same result."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data)) as archive:
            state = dict(archive)
        version = int(state["format_version"])
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, EOFError, RuntimeError):
        return None
    if version > FORMAT_VERSION:
        raise RuntimeError(
            f"the checkpoint has format {version} and this release reads up to {FORMAT_VERSION}; "
            "upgrade abpmct on this worker"
        )
    if version == 1:
        state |= _observables_of_format_1(state)
    return state if str(state["task"]) == task else None


def _observables_of_format_1(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """It had three correlators, the MSD in a spare row of the tagged one's sums, and no ⟨Δr⁴⟩."""
    new = {}
    for name in ("tagged", "collective", "static"):
        if f"{name}.sums" not in state:
            continue
        sums, counts, due, times, kept = (
            state.pop(f"{name}.{key}") for key in ("sums", "counts", "due", "times", "origins")
        )
        sums, counts = sums[:, None], counts[:, None].astype(float)
        own = {"next_due": due.min(), "origins": times}
        if name == "tagged":
            tracers, directions = kept.shape[-1], 3
            ranks = np.tile(np.arange(tracers), (len(times), 1))
            own |= {"kept.0": kept, "kept.1": ranks, "kept.2": np.zeros((len(times), 0, 0), int)}
            moments = tracers * counts, sums[:, :, -1, 0] / directions, np.nan * counts
            new["msd"] = own | {"moments": np.stack(moments, axis=-1)}
            new[name] = own | {"terms": sums[:, :, :-1], "samples": directions * tracers * counts}
        else:
            count, sums = len(state["angle"]), sums[:, :, :, None, None]
            own |= {"kept.0": kept[:, None], "kept.1": np.full((len(times), 1), count)}
            own |= {"products": sums[:, :, 0], "at_origins": sums[:, :, 1]}
            own |= {"particles": count * counts[..., None]}
            new["structure_factor" if name == "static" else name] = own
    return {
        f"{name}.{key}": np.array(value, order="C")
        for name, own in new.items()
        for key, value in own.items()
    }
