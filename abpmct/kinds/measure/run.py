"""From a source of frames to the labelled result."""

import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from abpmct import results
from abpmct.kinds.assembly import library_versions
from abpmct.kinds.measure.keywords import Keywords
from abpmct.kinds.measure.system import describe
from abpmct.labels import selectable
from abpmct.measurement.files import sequence
from abpmct.measurement.files.formats import open_source
from abpmct.measurement.files.particles import Newcomer, Particles
from abpmct.measurement.files.reading import Reading
from abpmct.measurement.files.source import Reader
from abpmct.measurement.trajectory import Measurement

NUMERICS_VERSION = 1


def run(source: Any, progress: bool, **given: Any) -> xr.Dataset:
    keywords = Keywords.checked(given)
    with ExitStack() as stack:
        scratch = cache(lambda: Path(stack.enter_context(tempfile.TemporaryDirectory())))
        report = stack.enter_context(_progress_bar(progress))
        reader = Reader(scratch, keywords.columns or {}, keywords.angle_unit, report)
        opened = open_source(source, reader)
        stated = {
            name: value for name, value in opened.stated.items() if given.get(name, 0) is None
        }
        keywords = Keywords.checked(given | stated)
        if opened.kind == "table" and keywords.D_t is None and keywords.units() != (1, 1):
            reader.warn("D_t was not given, and is taken as 1 in the table's units.")
        reading = Reading(
            opened,
            sequence.choose(opened, keywords.first_step, keywords.last_step, reader),
            reader,
            keywords.units()[0],
            None if keywords.box is None else np.array(keywords.box).T,
            keywords.periodic,
            keywords.unwrapped,
            keywords.follows,
        )
        try:
            return _measured(reading, reading.particles(), keywords)
        except Newcomer:
            return _measured(reading, reading.particles(everywhere=True), keywords)


def _measured(reading: Reading, particles: Particles, keywords: Keywords) -> xr.Dataset:
    count, types = len(particles.ids), particles.by_type(reading.source.type_names)
    system = describe(keywords, types, count, particles.diameters)
    steps, tick = reading.sequence.steps, reading.sequence.tick
    measurement = Measurement(
        steps,
        tick * keywords.step_in_units,
        count,
        keywords.q or results.default_wave_numbers(),
        keywords.L,
        keywords.t_max,
        system.members,
        system.diameters,
        system.members[system.tracer] if system.tracer else None,
        keywords.frame,
        keywords.variables,
    )
    with closing(reading.frames(particles)) as frames:
        for frame in frames:
            measurement.take(frame)
    result = measurement.result()
    covered = float(result.coords.get("packing_fraction", math.nan))
    result = result.assign_coords(system.coordinates(covered))
    remarks = [*reading.reader.warnings, *system.warnings, *system.doubts(result, covered)]
    spec = {"kind": "measure", "source": reading.source.name} | keywords.model_dump(mode="json")
    return selectable(result).assign_attrs(
        kind="measure",
        spec=json.dumps(spec),
        abpmct_version=results.__version__,
        library_versions=library_versions(),
        numerics_version=NUMERICS_VERSION,
        format_version=results.FORMAT_VERSION,
        warnings=remarks + result.attrs["warnings"],
        frames=len(steps),
        particles=count,
        size_std=system.size_std,
    )


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function of a stage and the fraction of it that is done."""
    console = Console(stderr=True)
    if not wanted or not (console.is_terminal or console.is_jupyter):
        yield lambda stage, fraction: None
        return
    title = TextColumn("{task.description}", markup=False)
    parts = title, BarColumn(20), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*parts, console=console, transient=True) as bars:
        bar, due = bars.add_task("Opening", total=1), 0.0

        def show(stage: str, fraction: float) -> None:
            nonlocal due
            if time.monotonic() > due:
                due = time.monotonic() + 0.1
                if stage != bars.tasks[0].description:
                    bars.reset(bar, description=stage)
                bars.update(bar, completed=fraction)

        yield show
