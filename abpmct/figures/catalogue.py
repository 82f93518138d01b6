"""The figures by their numbers in the paper, and the order in which their jobs run."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from abpmct.analysis.calibration import default_calibration
from abpmct.errors import ResultWarning
from abpmct.figures import active, jobs, passive
from abpmct.figures.sheet import Results, Sheet
from abpmct.jobs.sections import calibration

#: Starts a job, and gives a function that waits for its result.
Submit = Callable[[jobs.Job], Callable[[], xr.Dataset]]


class Entry(NamedTuple):
    name: str
    draw: Callable[[Results], Sheet]
    #: The names of its jobs. Of two simulations of one state, the first is drawn.
    needs: Sequence[str]


_PASSIVE = [f"passive {eta}" for eta in jobs.CALIBRATED]
_LONG = "passive, long"
_ACTIVE = ["active, fast", "active, slow"]
_DENSITIES = [*_ACTIVE, "active, dilute", "active, dense"]
_FREE = [f"theory, free, {part}" for part in ("L = 1", "L = 10", "long waves")]
_TRACERS = ["active tracer", "persistent tracer", "active tracer, dilute", "passive, dilute"]
_IN_ACTIVE = ["theory, passive tracer", "theory, passive tracer, scaled", "passive tracer", _LONG]
_ALIKE = ["theory, active", "theory, active, scaled", *_ACTIVE, "active, transient", _LONG]
_CAGES = ["cages, passive", "cages, dilute", "cages", "cages, active, dense"]
_APPROACH = ["theory, approach", _LONG, *_PASSIVE, "passive, dense", *_DENSITIES, *_CAGES]
_ROTATION = ["theory, fast rotation", "fast rotation", "fast rotation, transient"]

FIGURES = {
    1: Entry("passive-fit", passive.passive_fit, ["theory, passive", *_PASSIVE]),
    2: Entry("passive-wave-numbers", passive.passive_wave_numbers, ["theory, passive", _LONG]),
    3: Entry("free-particle", passive.free_particle, [*_FREE, "free", "free, long waves"]),
    4: Entry("active-in-passive", passive.active_tracer, ["theory, active tracer", _TRACERS[0]]),
    5: Entry(
        "active-in-passive-tau", passive.active_tracer_times, ["theory, tracers", *_TRACERS, _LONG]
    ),
    6: Entry("passive-in-active", active.passive_tracer, _IN_ACTIVE),
    7: Entry("passive-in-active-tau", active.passive_tracer_times, _IN_ACTIVE),
    8: Entry("active-in-active", active.active_tracer, _ALIKE),
    9: Entry("active-densities", active.active_densities, ["theory, densities", *_DENSITIES]),
    10: Entry("power-laws", active.active_power_laws, _APPROACH),
    11: Entry("active-in-active-tau", active.active_tracer_times, ["active, long", *_ALIKE]),
    12: Entry("asymmetry", active.asymmetry, _ROTATION),
}


def make(
    numbers: Sequence[int], preset: jobs.Preset, submit: Submit, folder: Path, suffix: str, dpi: int
) -> Iterator[tuple[Path, dict[str, list[str]]]]:
    """Run the jobs of these figures. Gives each picture, once written, and its jobs' warnings.

    Beside a picture go its numbers, as CSV, and the specs and warnings of its jobs, as JSON.
    """
    needed = dict.fromkeys(name for number in numbers for name in FIGURES[number].needs)

    def start(named: Mapping[str, jobs.Job]) -> dict[str, Callable[[], xr.Dataset]]:
        wanted = (name for name in needed if name in named)
        return {name: submit(named[name] | {"name": f"Figures: {name}"}) for name in wanted}

    fitted, started = default_calibration, {}
    # The free particle is the one figure that needs no calibration.
    if preset.seeds and set(numbers) != {3}:
        fitted = submit(jobs.calibration(preset) | {"name": "Figures: calibration"})
    if preset.seeds:
        started = start(jobs.simulations(preset))
    done = {"calibration": fitted().compute()}
    started |= start(jobs.solves(calibration.from_result(done["calibration"], "the figures' own")))

    for number in numbers:
        entry = FIGURES[number]
        names = [name for name in entry.needs if name in started]
        done |= {name: started[name]() for name in names if name not in done}
        data = Results({name: done[name] for name in (*names, "calibration")})
        with warnings.catch_warnings(action="ignore", category=ResultWarning):
            sheet = entry.draw(data)
        path = folder / f"{number:02}-{entry.name}{suffix}"
        sheet.figure.savefig(path, dpi=dpi)
        sheet.write_data(path.with_suffix(".csv"))
        doubts = {name: list(result.attrs["warnings"]) for name, result in data.items()}
        record = {
            name: {"spec": json.loads(result.attrs["spec"]), "warnings": doubts[name]}
            for name, result in data.items()
        }
        path.with_suffix(".json").write_text(json.dumps(record, indent=1), "utf-8")
        yield path, doubts
