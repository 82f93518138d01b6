"""The jobs behind the figures, by name. All state points are in the simulation's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

Job = dict[str, Any]

#: The packing fraction of most figures.
DENSE = 0.77
CALIBRATED = [0.5, 0.6, 0.7, 0.73, 0.75, DENSE]
#: The bath speeds from which the velocity factor is fitted.
CALIBRATED_SPEEDS = [4, 6]
SIMULATED_Q = [0.5, 1, 1.5, 2.5, 3.5, 5, 7.5, 10, 12.5, 15]
SOLVED_Q = sorted({*SIMULATED_Q, 0.05, 0.1, 0.2, 0.3, 0.7, 2, 3, 4, 6, 6.5, 7, 8.5, 17.5, 20})
FREE = {"v0": 8, "D_r": 1}


@dataclass(frozen=True)
class Preset:
    """How much is simulated. No seeds means the theory alone."""

    seeds: int
    time_step: float = 1e-4
    #: Multiplies the lengths of the runs and their longest lags.
    length: float = 1
    #: Tracers that differ from their host. Active ones stir it, so there must be few.
    active_tracers: int = 1
    passive_tracers: int = 1
    disks: int = 1000


PRESETS = {
    "quick": Preset(seeds=4, time_step=8e-4, active_tracers=20, passive_tracers=50),
    "paper": Preset(seeds=200, length=4),
    "theory": Preset(seeds=0),
}


def calibration(preset: Preset) -> Job:
    host = {"packing_fraction": CALIBRATED, "v0": CALIBRATED_SPEEDS}
    return _simulation(preset, host) | {"kind": "calibrate"}


def _simulation(preset: Preset, host: dict[str, Any]) -> Job:
    """A simulation of default lengths, which shares its tasks with the calibration."""
    return {
        "kind": "simulate",
        "host": host,
        "q": SIMULATED_Q,
        "seeds": preset.seeds,
        "particles": {"count": preset.disks},
        "numerics": {"time_step": preset.time_step},
    }


def simulations(preset: Preset) -> dict[str, Job]:
    def run(eta: Any, v0: Any, lengths: tuple[float, ...], **fields: Any) -> Job:
        """`lengths` are the longest lag, the preparation and the duration."""
        job = _simulation(preset, {"packing_fraction": eta, "v0": v0})
        t_max, *phases = (length * preset.length for length in lengths)
        job["numerics"] |= zip(("preparation", "duration"), phases, strict=True)
        for name, value in fields.items():
            job[name] = job.get(name, {}) | value if isinstance(value, dict) else value
        return job | {"t_max": t_max}

    def active_tracer(eta: Any, v0: list[float], D_r: Any, lengths: tuple[float, ...]) -> Job:
        return run(eta, 0, lengths, tracer={"v0": v0, "D_r": D_r, "count": preset.active_tracers})

    def fast_rotation(average: str, duration: float, **numerics: float) -> Job:
        numerics["time_step"] = min(preset.time_step, 4e-4)
        fields = {"host": {"D_r": 200}, "q": [7.5], "average": average, "numerics": numerics}
        # The noise of the odd elements is that of single disks, so more of them are tracers.
        return run(DENSE, [2, 4, 6, 8], (2, 3, duration), tracer={"size_window": 0.2}, **fields)

    def in_cages(eta: Any, v0: Any, lengths: tuple[float, ...]) -> Job:
        return run(eta, v0, lengths, q=[7.5], numerics={"frame": "cage"})

    jobs = {f"passive {eta}": _simulation(preset, {"packing_fraction": eta}) for eta in CALIBRATED}
    return jobs | {
        "passive, long": run(DENSE, 0, (32, 0, 72)),
        "passive, dilute": run([0.5, 0.7], 0, (4, 0, 10)),
        "free": run(0, FREE["v0"], (2, 0, 10), q=[2.5]),
        "free, long waves": run(0, FREE["v0"], (100, 0, 200), q=[0.04])
        | {"numerics": {"time_step": 0.01, "duration": 200 * preset.length}},
        "active tracer": active_tracer(DENSE, [2, 4, 6, 8], 1, (16, 3, 32)),
        "persistent tracer": active_tracer(DENSE, [4, 8], 0.05, (16, 3, 32)),
        "active tracer, dilute": active_tracer([0.5, 0.7], [4, 8], [1, 0.05], (4, 2, 10)),
        "passive tracer": run(
            DENSE, [2, 4, 6], (10, 3, 30), tracer={"v0": 0, "count": preset.passive_tracers}
        ),
        "active, fast": _simulation(preset, {"packing_fraction": DENSE, "v0": CALIBRATED_SPEEDS}),
        "active, slow": run(DENSE, [1, 2, 3], (10, 3, 25)),
        "active, long": run(DENSE, [2, 4, 6], (80, 3, 110), q=[0.25, 0.35, 0.7, *SIMULATED_Q]),
        "active, transient": run(DENSE, [2, 4, 6], (10, 0, 20), average="transient"),
        "active, dilute": run([0.5, 0.7, 0.73, 0.75], [1, 2, 3, 4], (1, 1.5, 3), q=[7.5]),
        "active, dense": run(0.79, [1, 2, 3, 4], (10, 6, 20), q=[7.5]),
        "passive, dense": run(0.78, 0, (10, 0, 30), q=[7.5]),
        "cages, dilute": in_cages([0.7, 0.75], [0, 2, 4], (1.6, 1.5, 4)),
        "cages": in_cages(DENSE, [2, 4], (5, 3, 15)),
        "cages, passive": in_cages([0.75, DENSE], 0, (25, 0, 36)),
        "cages, active, dense": in_cages(0.79, [2, 4], (10, 6, 20)),
        "fast rotation": fast_rotation("stationary", 8),
        "fast rotation, transient": fast_rotation("transient", 32, origin_interval=0.1),
    }


def solves(calibrated: dict[str, Any]) -> dict[str, Job]:
    """The theory, given the fields of a calibration. "Scaled" jobs use its velocity factor."""
    calibrated = calibrated | {"velocity_factors": None}  # The paper has one factor for all.
    densities_only = calibrated | {"velocity_factor": 1}

    def solve(eta: Any, v0: Any, scaled: bool = False, D_r: float = 1, **fields: Any) -> Job:
        host = {"packing_fraction": eta, "v0": v0, "D_r": D_r}
        shared = {"kind": "solve", "host": host, "q": SOLVED_Q, "t_max": 1e6}
        return shared | {"calibration": calibrated if scaled else densities_only} | fields

    def free(q: float, **numerics: int) -> Job:
        return {"kind": "free", "tracer": FREE, "q": [q], "t_max": 1e3, "numerics": numerics}

    speeds, passive = [0, 2, 4, 6], {"v0": 0}
    approach = np.round([*np.arange(0.7, 0.765, 0.01), *np.arange(0.77, 0.806, 0.0025)], 4).tolist()
    return {
        "theory, passive": solve(CALIBRATED, 0),
        "theory, free, L = 1": free(2.5, L=1),
        "theory, free, L = 10": free(2.5, L=10, l_max=1),
        "theory, free, long waves": free(0.04),
        "theory, active tracer": solve(DENSE, 0, tracer={"v0": [2, 4, 6, 8]}),
        "theory, tracers": solve([0.5, 0.7, DENSE], 0, tracer={"v0": [0, 4, 8], "D_r": [1, 0.05]}),
        "theory, passive tracer": solve(DENSE, speeds, tracer=passive),
        "theory, passive tracer, scaled": solve(DENSE, speeds, True, tracer=passive),
        "theory, active": solve(DENSE, speeds),
        "theory, active, scaled": solve(DENSE, speeds, True),
        "theory, densities": solve([0.5, 0.7, 0.75, DENSE, 0.79], [1, 2, 3, 4], True, q=[7.5]),
        # The published closure is unstable once τ passes about 100.
        "theory, approach": solve(approach, [0, 1, 2, 3, 4], True, q=[7.5], closure="longitudinal"),
        "theory, fast rotation": solve(DENSE, [2, 4, 6, 8], D_r=200, q=[7.5]),
    }
