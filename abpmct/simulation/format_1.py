"""Convert the tasks, checkpoints and seeds that release 0.1.0 left unfinished."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abpmct.model import Disk, Host, Species
from abpmct.simulation.lengths import PHASES
from abpmct.simulation.plan import Plan, stages
from abpmct.simulation.preparation.population import Population

#: That release cut a phase into so many equal segments, which its checkpoints call legs. It took
#: the tagged correlator over each of them.
_SEGMENTS = {"equilibration": 5, "preparation": 2, "duration": 5}
_KEPT = ("seed", "q", "t_max", "L", "frame", "time_step", "origin_interval", *_SEGMENTS)


def plan(task: Mapping[str, Any]) -> Plan:
    """Convert a task, which then had one species, fixed lengths and no swaps."""
    host = Host(task["packing_fraction"], (Species(v0=task["v0"], D_r=task["D_r"]),))
    tracer = Disk(**{field: task[f"tracer_{field}"] for field in ("v0", "D_r", "D_t")})
    population = Population.choose(host, tracer, task["count"], task["size_std"], task["tracers"])
    return Plan(
        population=population,
        transient=task["average"] == "transient" and population.active and not population.free,
        swaps=False,
        ceilings={},
        **{name: task[name] for name in _KEPT},
    )


def relaxations(correlators: np.ndarray) -> np.ndarray:
    """Estimate each phase's number of relaxation times from the correlator over one segment."""
    return -np.log(np.maximum(correlators, 0.01)) * list(_SEGMENTS.values())


def state(owner: Plan, old: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """Convert a checkpoint, or give None if it is of another task.

    It names its task as the text `Plan(seed=0, ...)`. The same task with swaps may resume from it
    too, because swaps do not change what is measured.
    """
    call: Any = ast.parse(str(old["task"]), mode="eval").body
    task = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    if plan(task) != replace(owner, swaps=False):
        return None
    new = _observables(old) | _progress(owner, old)
    return old | {name: np.asarray(value) for name, value in new.items()}


def _progress(owner: Plan, old: dict[str, np.ndarray]) -> dict[str, Any]:
    """Convert the segment that the run was in to a stage, and a step within that."""
    segments, lengths = int(old["leg_number"]), np.zeros(len(PHASES), int)
    for number, stage in enumerate(stages(owner)):
        parts = 1 if owner.population.free else _SEGMENTS.get(stage.name, 1)
        if stage.name == "pause" and number == 1:  # Its work was done within the equilibration.
            continue
        if segments < parts:
            break
        segments -= parts
        if stage.name in PHASES:
            lengths[list(PHASES).index(stage.name)] = stage.steps
    step = stage.steps * segments // parts + int(old["leg_step"])

    (virial, static_steps), (order, samples), (local_order, _), *phases = old["averages"]
    if stage.name == "duration":
        static_steps = 0
    elif stage.name == "equilibration" and owner.transient and segments >= 3:
        virial, static_steps = virial + old["virial"], static_steps + old["leg_step"]
    counts = relaxations(np.array([total / n if n else np.nan for total, n in phases]))
    so_far = counts[list(PHASES).index(stage.name)] * segments / parts if segments else 0
    new = {
        "stage_number": number,
        "stage_step": step,
        "stage_start": old["leg_start"],
        "next_look": step + 1,
        "static_steps": int(static_steps),
        "static_virial": virial,
        "lengths": lengths,
        "relaxations": counts,
        "counter.count": int(np.nan_to_num(so_far)),
        "counter.places": old["leg_start"],
        "shares": False,
    }
    return new | {
        "bond_order.orders": [[[order, local_order]]],
        "bond_order.frames": [[samples]],
        "bond_order.origins": np.zeros(0, int),
        "bond_order.next_due": int(static_steps) + step * stage.static + 1,
    }


def _observables(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Convert the sums of three correlators. The MSD was a row of `tagged`, without ⟨Δr⁴⟩."""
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
