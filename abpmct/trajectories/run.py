"""The work of `measure`: it reads a source's frames, measures them, and labels the result."""

import json
import math
import tempfile
from contextlib import ExitStack, closing
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.measurement.trajectory import Measurement
from abpmct.readers.trajectories import sequence
from abpmct.readers.trajectories.formats import open_source
from abpmct.readers.trajectories.reading import FrameReader, ParticleIndex, UnknownParticle
from abpmct.readers.trajectories.source import OF_TIMES, ReadContext
from abpmct.results.findings import finding, from_attrs, with_findings
from abpmct.results.labels import selectable
from abpmct.runtime.display import progress_bar
from abpmct.trajectories.keywords import MeasureKeywords
from abpmct.trajectories.recorded import KeptFrames
from abpmct.trajectories.system import describe

NUMERICS_VERSION = 1
#: So many particles' positions are read ahead.
_BATCH = 2**14


def run(source: Any, given: dict[str, Any]) -> xr.Dataset:
    keywords = MeasureKeywords.checked(given)
    with ExitStack() as stack:
        scratch = cache(lambda: Path(stack.enter_context(tempfile.TemporaryDirectory())))
        show = stack.enter_context(progress_bar(keywords.progress))
        columns, angles = keywords.columns or {}, keywords.needs_angles
        context = ReadContext(
            scratch, columns, keywords.angle_unit, angles, lambda title, done: show(title, done, "")
        )
        if results.is_result(source):
            opened = KeptFrames.of(source, {}).source(context)
        else:
            opened = open_source(source, context)
        unsaid = [name for name, value in keywords if value is None]
        if keywords.species is True:
            unsaid.append("species")
        stated = {name: value for name, value in opened.stated.items() if name in unsaid}
        keywords = MeasureKeywords.checked(given | stated)
        if opened.kind == "table" and keywords.D_t is None and keywords.units() != (1, 1):
            context.warn(finding("free_diffusion_assumed", *OF_TIMES))
        reader = FrameReader(
            opened,
            sequence.choose(opened, keywords.first_step, keywords.last_step, context),
            context,
            keywords.units()[0],
            None if keywords.box is None else np.array(keywords.box).T,
            keywords.periodic,
            keywords.unwrapped,
            keywords.follows,
        )
        try:
            return _measured(reader, reader.particles(), keywords)
        except UnknownParticle:
            return _measured(reader, reader.particles(everywhere=True), keywords)


def _measured(
    reader: FrameReader, particles: ParticleIndex, keywords: MeasureKeywords
) -> xr.Dataset:
    count, types = len(particles.ids), particles.by_type(reader.source.type_names)
    system = describe(keywords, types, count, particles.diameters)
    steps, tick = reader.selection.steps, reader.selection.tick
    measurement = Measurement(
        steps,
        tick * keywords.step_in_units,
        count,
        keywords.q or results.default_wave_numbers(),
        keywords.L,
        keywords.t_max,
        system.members,
        system.diameters,
        system.tracers,
        keywords.frame,
        keywords.variables,
    )
    with closing(reader.frames(particles)) as frames:
        # Reading and measuring take turns by batches, so that each finds its code in the cache.
        while batch := list(islice(frames, max(1, _BATCH // count))):
            for frame in batch:
                measurement.take(frame)
    result = measurement.result()
    if not system.disks:  # A host of one species has members only to leave out its guests.
        result = result.drop_dims(results.PAIR, errors="ignore")
    covered = float(result.coords.get("packing_fraction", math.nan))
    result = result.assign_coords(system.coordinates(covered))
    found = [*reader.context.findings, *system.findings, *system.doubts(result, covered)]
    result = with_findings(result, found + from_attrs(result.attrs))
    spec = {"kind": "measure", "source": reader.source.name} | keywords.model_dump(mode="json")
    return selectable(result).assign_attrs(
        results.attributes("measure", json.dumps(spec), NUMERICS_VERSION),
        frames=len(steps),
        particles=count,
        size_std=system.size_std,
    )
