"""`abpmct.measure` beside freud and amep on one GSD file, and its growth with the file."""

import logging
import tempfile
import warnings
from pathlib import Path

import amep
import freud
import gsd.fl
import gsd.hoomd
import numpy as np

import abpmct
from tests.benchmarks.harness import Row, best_times, peak_megabytes

COUNT, SIDE, FRAMES, Q = 1000, 40.0, 1000, 7.5
STATIC_FRAMES, Q_MAX = 100, 20.0
UNITS = {"diameter": 1, "step_time": 1e-3, "progress": False}


def write(path, frames):
    """Free Brownian particles that turn. No cost depends on how they move."""
    rng, flat = np.random.default_rng(0), np.zeros(COUNT)
    position, angle = rng.uniform(-SIDE / 2, SIDE / 2, (COUNT, 2)), rng.uniform(0, 7, COUNT)
    with gsd.hoomd.open(path, "w") as file:
        for step in range(frames):
            position += rng.normal(0, 0.002**0.5, position.shape)
            angle += rng.normal(0, 0.002**0.5, COUNT)
            frame, image = gsd.hoomd.Frame(), np.rint(position / SIDE) + 1
            frame.configuration.step, frame.configuration.box = step, [SIDE, SIDE, 0, 0, 0, 0]
            frame.particles.N, frame.particles.image = COUNT, np.c_[image, flat]
            frame.particles.position = np.c_[position - SIDE * (image - 1), flat]
            frame.particles.orientation = np.c_[np.cos(angle / 2), flat, flat, np.sin(angle / 2)]
            file.append(frame)
    return str(path)


def read(path, frames=FRAMES):
    """Unwrapped, and by the quickest way: the peers are spared their own readers."""
    with gsd.fl.open(path, "r") as file:
        position = np.array(
            [file.read_chunk(n, "particles/position") for n in range(frames)], float
        )
        for n in range(frames):
            held = n if file.chunk_exists(n, "particles/image") else 0
            position[n] += SIDE * file.read_chunk(held, "particles/image")
    return position


def beside_freud(path):
    def ours():
        return abpmct.measure(path, variables="msd", **UNITS)

    def theirs():
        position = read(path)  # Far from the origin, freud's single precision spoils short lags.
        return freud.msd.MSD(mode="window").compute(position - position[0]).msd

    msd = ours().msd
    np.testing.assert_allclose(msd[1:], theirs()[np.rint(msd.t[1:] * 1000).astype(int)], rtol=0.002)
    own, peer = best_times(ours, theirs)
    detail = f"{own:.2f} s for {msd.size} lags with errors, against {peer:.2f} s for all {FRAMES}"
    return Row("MSD of a file: freud's time over ours", peer / own, detail=detail)


def structure_beside_amep(path):
    bounds = np.array([[-SIDE / 2, SIDE / 2]] * 2 + [[-0.5, 0.5]])

    def theirs():
        """Its quickest mode by far, on a grid coarser than its default."""
        frames = (read(path, STATIC_FRAMES) + SIDE / 2) % SIDE - SIDE / 2
        settings = {"qmax": Q_MAX, "mode": "fft", "accuracy": 0.1}
        return [amep.spatialcor.sfiso(one, bounds, COUNT, **settings) for one in frames]

    q = theirs()[0][1]

    def ours():
        frames = {"last_step": STATIC_FRAMES - 1}
        return abpmct.measure(path, q=q, variables="structure_factor", **frames, **UNITS)

    assert abs(ours().structure_factor.mean() - 1) < 0.05
    own, peer = best_times(ours, theirs, rounds=3)
    detail = f"{len(q)} wave numbers: {own:.2f} s against {peer:.2f} s by FFT"
    return Row("S(q) of a file: amep's time over ours", peer / own, detail=detail)


def scattering_beside_amep(path):
    """amep's function is the three-dimensional one, with a sine in place of J0."""
    frames = 300

    def ours():
        return abpmct.measure(path, q=Q, L=0, variables="tagged", last_step=frames - 1, **UNITS)

    lags = np.rint(ours().t.values[1:] * 1000).astype(int)

    def theirs():
        position = np.ascontiguousarray(read(path, frames)[..., :2])
        pairs = ((position[:-n].reshape(-1, 2), position[n:].reshape(-1, 2)) for n in lags)
        return [amep.timecor.isf(start, end, Q) for start, end in pairs]

    own, peer = best_times(ours, theirs, rounds=3)
    detail = f"every origin at {len(lags)} lags: {own:.2f} s against {peer:.2f} s"
    work = "Scattering function of a file: amep's time over ours"
    return Row(work, peer / own, detail=detail)


def growth(short, long):
    """With all variables."""
    keywords = {"q": [2.5, Q], **UNITS}
    times = best_times(
        *(lambda p=p: abpmct.measure(p, **keywords) for p in (short, long)), rounds=2
    )
    code = "import abpmct, warnings; warnings.simplefilter('ignore'); abpmct.measure({!r}, **{})"
    sizes = [peak_megabytes(code.format(path, keywords)) for path in (short, long)]
    for what, (few, many), unit in (("time", times, "s"), ("memory", sizes, "MB")):
        detail = f"{few:.3g} {unit} for {FRAMES} frames, {many:.3g} {unit} for {10 * FRAMES}"
        yield Row(f"Ten times the frames: {what}", many / few, detail=detail)


def rows():
    freud.parallel.set_num_threads(1)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = write(Path(folder, "run.gsd"), FRAMES)
        yield beside_freud(path)
        yield structure_beside_amep(path)
        yield scattering_beside_amep(path)
        yield from growth(path, write(Path(folder, "long.gsd"), 10 * FRAMES))
