"""A known walk, and the files in which people would save it."""

from dataclasses import dataclass

import gsd.hoomd
import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import abpmct

Q = 2.0


@dataclass
class Walk:
    position: np.ndarray  # (frame, particle, axis), unwrapped
    angle: np.ndarray
    steps: np.ndarray
    edges: np.ndarray  # as rows
    corner: np.ndarray
    types: np.ndarray

    @property
    def images(self):
        return np.floor((self.position - self.corner) @ np.linalg.inv(self.edges)).astype(int)

    @property
    def wrapped(self):
        return self.position - self.images @ self.edges

    def __getitem__(self, frames):
        arrays = (self.position[frames], self.angle[frames], self.steps[frames])
        return Walk(*arrays, self.edges, self.corner, self.types)


def walk(frames=8, count=30, move=0.4, tilt=0.0, seed=0, every=100):
    rng = np.random.default_rng(seed)
    edges, corner = np.array([[10.0, 0], [tilt, 8]]), np.array([-3.0, 1])
    start = corner + rng.random((count, 2)) @ edges
    position = start + np.cumsum(rng.normal(0, move, (frames, count, 2)), axis=0)
    angle = rng.uniform(-3, 3, count) + np.cumsum(rng.normal(0, 0.3, (frames, count)), axis=0)
    angle = (angle + np.pi) % (2 * np.pi) - np.pi
    types = 1 + np.arange(count) % 2
    return Walk(position, angle, every * np.arange(frames), edges, corner, types)


def dump(run, titles="id type x y z", digits=".10g", boundary="pp pp pp", shuffle=True):
    rng, tilt = np.random.default_rng(1), run.edges[1, 0]
    (left, low), count = run.corner, len(run.types)
    right, high = run.corner + run.edges.diagonal()
    box = f"{boundary}\n{left} {right}\n{low} {high}\n-0.5 0.5"
    if tilt:
        x = f"{left + min(tilt, 0)} {right + max(tilt, 0)} {tilt}"
        box = f"xy xz yz {boundary}\n{x}\n{low} {high} 0\n-0.5 0.5 0"
    scaled = (run.position - run.corner) @ np.linalg.inv(run.edges)
    pairs = {"{}": run.wrapped, "{}u": run.position, "{}s": scaled % 1, "{}su": scaled}
    pairs |= {"i{}": run.images, "mu{}": np.stack([np.cos(run.angle), np.sin(run.angle)], -1)}
    values = {k.format(axis): v[..., i] for k, v in pairs.items() for i, axis in enumerate("xy")}
    values |= {"id": 3 * np.arange(count) + 7, "type": run.types, "radius": 0.2 * run.types}
    values |= {"theta": run.angle, "quatw": np.cos(run.angle / 2), "quatk": np.sin(run.angle / 2)}
    table = np.stack(
        [np.broadcast_to(values.get(title, 0), run.angle.shape) for title in titles.split()], -1
    )
    text = ""
    for step, rows in zip(run.steps, table, strict=True):
        text += f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{count}\n"
        text += f"ITEM: BOX BOUNDS {box}\nITEM: ATOMS {titles}\n"
        for row in rng.permutation(rows) if shuffle else rows:
            text += " ".join(format(value, digits) for value in row) + "\n"
    return text


def xyz(run, comment="{lattice} Properties=species:S:1:pos:R:3 step={step}", row="{x} {y} 0.0"):
    (a, b), (c, d) = run.edges
    lattice, text = f'Lattice="{a} {b} 0 {c} {d} 0 0 0 1"', ""
    for step, places, angles in zip(run.steps, run.wrapped, run.angle, strict=True):
        text += f"{len(places)}\n{comment.format(lattice=lattice, step=step, t=step / 1000)}\n"
        for kind, (x, y), angle in zip(run.types, places, angles, strict=True):
            turned = {"a": angle, "w": np.cos(angle / 2), "k": np.sin(angle / 2)}
            text += f"{'ABC'[kind - 1]} {row.format(x=f'{x:.8f}', y=f'{y:.8f}', **turned)}\n"
    return text


def table(run):
    """As trackpy gives it: y comes before x, and the particle last."""
    frames, count = run.angle.shape
    columns = {"y": run.position[..., 1].ravel(), "x": run.position[..., 0].ravel(), "size": 2.5}
    columns |= {"angle": run.angle.ravel(), "frame": run.steps.repeat(count)}
    data = pd.DataFrame(columns | {"particle": np.tile(np.arange(count), frames)})
    return data.dropna()


def write_gsd(path, run, images=True, edges=None):
    """`edges` may change from frame to frame, and the particles go along."""
    with gsd.hoomd.open(path, "w") as file:
        for n, step in enumerate(run.steps):
            (lx, _), (tilt, ly) = now = run.edges if edges is None else edges[n]
            frame, flat = gsd.hoomd.Frame(), np.zeros(len(run.types))
            frame.configuration.step, frame.configuration.dimensions = step, 3
            frame.configuration.box = [lx, ly, 1, tilt / ly, 0, 0]
            particles, half = frame.particles, run.angle[n] / 2
            particles.N, particles.types, particles.typeid = len(flat), ["B", "A"], run.types - 1
            scaled = (run.wrapped[n] - run.corner) @ np.linalg.inv(run.edges) - 0.5
            particles.position = np.c_[scaled @ now, flat]
            particles.orientation = np.c_[np.cos(half), flat, flat, np.sin(half)]
            if images is not False:
                particles.image = np.c_[run.images[n] if images is True else images[n], flat]
            file.append(frame)
    return path


def measure(source, **keywords):
    usual = {"diameter": 1, "step_time": 1, "q": Q, "variables": ["msd", "tagged"]}
    return abpmct.measure(source, **usual | keywords)


def assert_same(result, run, angles=False, tick=1.0, rel=1e-5):
    """The result is that of plain NumPy over all pairs of frames."""
    lags = np.subtract.outer(run.steps, run.steps)
    assert result.t.values[-1] == pytest.approx(tick * lags.max())
    for t in result.t.values[1:]:
        late, early = np.nonzero(lags == round(t / tick))
        distance = np.linalg.norm(run.position[late] - run.position[early], axis=-1)
        at = result.sel(t=t, q=Q)
        assert at.msd == pytest.approx(np.nanmean(distance**2), rel=rel)
        waves = j0(Q * distance)
        assert at.tagged.sel(l=0, lp=0).real == pytest.approx(np.nanmean(waves), abs=1e-3)
        if angles:
            expected = np.nanmean(waves * np.cos(run.angle[late] - run.angle[early]))
            assert at.tagged.sel(l=1, lp=1).real == pytest.approx(expected, abs=1e-3)


def warned(result, words):
    return any(words in text for text in result.attrs["warnings"])
