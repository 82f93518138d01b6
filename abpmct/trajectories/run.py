"""The work of `measure`: it reads a source's frames, measures them, and labels the result."""

import json
import math
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError, SpecError
from abpmct.measurement.quantities import ESTIMATED
from abpmct.measurement.trajectory import Measurement
from abpmct.readers.trajectories import jumps, sequence, times
from abpmct.readers.trajectories.formats import open_source
from abpmct.readers.trajectories.reading import (
    FrameReader,
    LostParticle,
    ParticleIndex,
    UnknownParticle,
)
from abpmct.readers.trajectories.source import OF_TIMES, ReadContext
from abpmct.results.findings import finding, from_attrs, with_findings
from abpmct.results.labels import selectable
from abpmct.runtime.display import progress_bar
from abpmct.trajectories.free_diffusion import wrong_slope
from abpmct.trajectories.headings import HeadingCheck, parse_heading
from abpmct.trajectories.keywords import MeasureKeywords
from abpmct.trajectories.recorded import KeptFrames
from abpmct.trajectories.system import System, describe

NUMERICS_VERSION = 2
#: So many particles' positions are read ahead.
_BATCH = 2**14
#: A spec names sources that are no files so.
_IN_MEMORY = ("the array", "the table", "the simulation")


def run(source: Any, given: dict[str, Any]) -> xr.Dataset:
    source, given = _unpacked(source, given)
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
        if not columns.get("time", "time"):
            opened = replace(opened, times=None)
        unsaid = [name for name, value in keywords if value is None]
        if keywords.species is True:
            unsaid.append("species")
        selection = sequence.choose(opened, keywords.first_step, keywords.last_step, context)
        stated = {"step_time": times.stated_step_time(opened, selection), **opened.stated}
        keywords = MeasureKeywords.checked(given | {k: stated[k] for k in unsaid if k in stated})
        diameter, _ = keywords.units()
        assert keywords.step_time
        is_unscaled = opened.kind == "table" and keywords.D_t is None
        if is_unscaled and diameter != 1:
            context.warn(finding("free_diffusion_assumed", *OF_TIMES))
        in_frames = is_unscaled and keywords.step_time == 1
        reader = FrameReader(
            opened,
            times.timed(opened, selection, keywords.step_time, in_frames, context),
            context,
            diameter,
            None if keywords.box is None else np.array(keywords.box).T,
            keywords.periodic,
            keywords.unwrapped,
            keywords.follows,
            parse_heading(keywords.heading),
        )
        result = _repaired_and_measured(reader, keywords)
    paths = [str(path) for path in opened.paths] or [opened.name]
    spec = {"kind": "measure", "source": paths if len(paths) > 1 else paths[0]}
    spec |= keywords.model_dump(mode="json")
    return result.assign_attrs(results.attributes("measure", json.dumps(spec), NUMERICS_VERSION))


def _unpacked(source: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Take a result's stored spec apart, whether it comes as text, as a table or as keywords."""
    if isinstance(source, str) and source.lstrip().startswith("{"):
        with suppress(json.JSONDecodeError):  # It may be a file's name.
            source = json.loads(source)
    if isinstance(source, Mapping) and isinstance(source.get("kind"), str):
        given = {**source, **given}
        source = given.pop("source", None)
    if (kind := given.get("kind", "measure")) != "measure":
        raise SpecError([("kind", f"this is a spec of the kind {kind!r}, and not 'measure'")])
    if "kind" in given and isinstance(source, str) and source in _IN_MEMORY:
        raise InputError(f"this spec was measured from {source}, and no file; give that as source")
    return source, {name: value for name, value in given.items() if name != "kind"}


def _repaired_and_measured(reader: FrameReader, keywords: MeasureKeywords) -> xr.Dataset:
    """Measure a sound source in one pass. Begin again after each repair that another one needs."""
    found = reader.context.findings
    particles, uncut = reader.particles(), None
    while True:
        known = len(found)
        try:
            outcome = _measured(reader, particles, keywords, uncut)
        except UnknownParticle:
            particles = reader.particles(everywhere=True)
            continue
        except LostParticle:
            outcome = jumps.Repairs()
        if isinstance(outcome, xr.Dataset):
            return outcome
        del found[known:]
        if outcome.cuts:
            reader, uncut = jumps.with_cuts(reader, particles, outcome), particles
        else:
            reader = jumps.without_lost(reader, outcome)
        known = len(found)
        particles = reader.particles(everywhere=True)
        del found[known:]


def _system(reader: FrameReader, particles: ParticleIndex, keywords: MeasureKeywords) -> System:
    types = particles.by_type(reader.source.type_names)
    return describe(keywords, types, len(particles.ids), particles.diameters)


def _measured(
    reader: FrameReader,
    particles: ParticleIndex,
    keywords: MeasureKeywords,
    uncut: ParticleIndex | None,
) -> xr.Dataset | jumps.Repairs:
    """Measure the frames, or find that they need repairs.

    `uncut` holds the true particles if their tracks have been cut, and then labels the result.
    """
    count, system = len(particles.ids), _system(reader, particles, keywords)
    steps, tick = reader.selection.steps, reader.selection.tick / keywords.units()[1]
    wanted = keywords.variables or ESTIMATED
    checks_slope = keywords.D_t is not None and not reader.source.stated
    measurement = Measurement(
        steps,
        tick,
        count,
        keywords.q or results.default_wave_numbers(),
        keywords.L,
        keywords.t_max,
        system.members,
        system.diameters,
        system.tracers,
        keywords.frame,
        [*wanted, "msd"] if checks_slope else wanted,
        [system.tracer, *system.disks.values()],
    )
    unwrapper, follower = reader.unwrapper(particles), jumps.Follower(count, steps)
    sizes = jumps.MoveSizes(count)
    headings = HeadingCheck(count, reader.source.counts[reader.selection.indices], reader.heading)
    with closing(reader.frames(particles, unwrapper)) as frames:
        # Reading and measuring take turns by batches, so that each finds its code in the cache.
        while batch := list(islice(frames, max(1, _BATCH // count))):
            for frame, given in batch:
                sizes.add(moves := follower.moves(frame, given))
                if keywords.needs_angles:
                    headings.add(frame, moves)
            for frame, _ in () if unwrapper.refusal else batch:
                measurement.take(frame)
    may_repair = uncut is None and not keywords.keep_jumps
    if may_repair and (repairs := jumps.find_repairs(reader, particles, sizes)):
        return repairs
    if unwrapper.refusal:
        raise unwrapper.refusal
    if measurement.needs_frames_again():
        stage = "Measuring the visited area"
        with closing(reader.frames(particles, reader.unwrapper(particles), stage)) as frames:
            for frame, _ in frames:
                measurement.take(frame)

    result = measurement.result()
    system = _system(reader, uncut, keywords) if uncut else system
    if not system.disks:  # A host of one species has members only to leave out its guests.
        result = result.drop_dims(results.PAIR, errors="ignore")
    covered = float(result.coords.get("packing_fraction", math.nan))
    result = result.assign_coords(system.coordinates(covered))
    found = [*reader.context.findings, *system.findings, *system.doubts(result, covered)]
    disks = [system.tracer, *system.disks.values(), system.plain]
    found += headings.findings(min(disk.v0 for disk in disks) * follower.usual_gap * tick)
    units = list(wrong_slope(result, disks, keywords.D_r is not None)) if checks_slope else []
    # A wrong unit of time would explain wrong rates too, but not swimmers labelled as passive.
    labels = system.unlike_motion(result, *measurement.turning)
    found += units if units and system.tracer.v0 else [*labels, *units]
    if checks_slope and "msd" not in wanted and "diffusion" not in wanted:
        result = result.drop_vars(["msd", "msd_error"])
        used = {dim for array in result.values() for dim in array.dims}
        result = result.drop_dims([*result.sizes.keys() - used])
    result = with_findings(result, found + from_attrs(result.attrs))
    return selectable(result).assign_attrs(
        frames=len(steps), particles=len(system.diameters), size_std=system.size_std
    )
