"""The tasks, checkpoints and seeds that release 0.1.0 left unfinished, in today's terms."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from abpmct.model import Disk, Host, Species
from abpmct.simulation.lengths import PHASES
from abpmct.simulation.plan import Plan, stages
from abpmct.simulation.preparation.population import Population

#: A phase was cut into so many equal legs, over each of which the tagged correlator was taken.
_LEGS = {"equilibration": 5, "preparation": 2, "duration": 5}
_KEPT = ("seed", "q", "t_max", "L", "frame", "time_step", "origin_interval", *_LEGS)


def plan(task: Mapping[str, Any]) -> Plan:
    """A task had one species, fixed lengths and no swaps."""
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
    """How many each phase has had, from the correlator over one of its legs."""
    return -np.log(np.maximum(correlators, 0.01)) * list(_LEGS.values())


def state(owner: Plan, old: dict[str, np.ndarray]) -> dict[str, np.ndarray] | None:
    """None if the checkpoint is of another task. It named its own as `Plan(seed=0, ...)`.

    The same task with swaps takes it up too: they do not change what is measured.
    """
    call: Any = ast.parse(str(old["task"]), mode="eval").body
    task = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    if plan(task) != replace(owner, swaps=False):
        return None
    new = _observables(old) | _course(owner, old)
    return old | {name: np.asarray(value) for name, value in new.items()}


def _course(owner: Plan, old: dict[str, np.ndarray]) -> dict[str, Any]:
    """From the leg that the run was in to its stage."""
    legs, lengths = int(old["leg_number"]), np.zeros(len(PHASES), int)
    for number, stage in enumerate(stages(owner)):
        parts = 1 if owner.population.free else _LEGS.get(stage.name, 1)
        if stage.name == "pause" and number == 1:  # Its work was done within the equilibration.
            continue
        if legs < parts:
            break
        legs -= parts
        if stage.name in PHASES:
            lengths[list(PHASES).index(stage.name)] = stage.steps
    step = stage.steps * legs // parts + int(old["leg_step"])

    (virial, static_steps), (order, looks), (local_order, _), *phases = old["averages"]
    if stage.name == "duration":
        static_steps = 0
    elif stage.name == "equilibration" and owner.transient and legs >= 3:
        virial, static_steps = virial + old["virial"], static_steps + old["leg_step"]
    counts = relaxations(np.array([total / n if n else np.nan for total, n in phases]))
    so_far = counts[list(PHASES).index(stage.name)] * legs / parts if legs else 0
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
        "bond_order.frames": [[looks]],
        "bond_order.origins": np.zeros(0, int),
        "bond_order.next_due": int(static_steps) + step * stage.static + 1,
    }


def _observables(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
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
