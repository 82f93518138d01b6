"""The keyword `heading`, and the check of a file's orientations against its motion.

With moves Δ and orientations n as complex numbers, Σ Δ n* is real and positive for swimmers. Its
phase shows angles that start from another axis, and Σ Δ n those that run the other way.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from abpmct.errors import InputError
from abpmct.measurement.frames import Frame
from abpmct.readers.trajectories.jumps import Moves
from abpmct.readers.trajectories.source import OF_ANGLES
from abpmct.results.findings import Finding, finding

_HEADING = re.compile(r"(?:([+-]?\d+\.?\d*)(?=[+-]))?([+-]?)angle([+-]\d+\.?\d*)?")
#: About so many moves are kept for the check, of at most so many particles.
_SAMPLE, _PARTICLES = 2**18, 2**14
#: A sum counts if it is so many times its noise. Chance does that once in ten million.
_SURE = 4.0
#: Swimmers may stray from their orientation by so many degrees on average.
_ASKEW = 20.0
#: Angles may be in another unit than they were read in, and then need this factor.
_FACTORS = {"degrees": math.pi / 180, "radians": 180 / math.pi, "turns": 2 * math.pi}


def parse_heading(text: str) -> tuple[int, float]:
    """Read a text such as "90-angle" as the sign of the angle and an offset in turns."""
    if not (match := _HEADING.fullmatch(text.replace(" ", ""))):
        raise InputError('write it in degrees, as "-angle", "angle+90" or "90-angle"')
    before, sign, after = match.groups()
    return (-1 if sign == "-" else 1), (float(before or 0) + float(after or 0)) / 360


def _heading_text(sign: int, degrees: float) -> str:
    degrees = 180 - (180 - round(degrees)) % 360
    if sign < 0:
        return f"{degrees or ''}-angle"
    return f"angle{degrees:+}" if degrees else "angle"


class HeadingCheck:
    """Keeps a sample of moves with the angles at their ends, and judges it."""

    def __init__(self, count: int, sizes: np.ndarray, heading: tuple[int, float]) -> None:
        """`sizes` holds each frame's number of particles."""
        self.heading, self.frames, self.index = heading, len(sizes), 0
        self.stride = math.ceil(np.minimum(sizes, _PARTICLES).sum() / _SAMPLE)
        self.numbers, self.angle = np.arange(count), np.full(count, np.nan)
        self.move = np.full(count, np.nan, complex)
        #: One particle's moves are not independent, so sums go by particles and blocks of time.
        self.blocks = max(4, 256 // count)
        self.parts: list[list[np.ndarray]] = []

    def add(self, frame: Frame, found: Moves) -> None:
        if frame.angle is None:
            return
        ids, moves = found.numbers, found.moves
        used = np.flatnonzero(np.abs(found.gaps - 1) < 0.5)[:_PARTICLES]
        if len(used) > 2:  # A drift, together with aligned particles, would look like swimming.
            moves = moves - moves[used].mean()
        if len(used) and (self.index - 1) % self.stride == 0:
            block = self.numbers[ids] * self.blocks + self.index * self.blocks // self.frames
            own = (block, moves, self.move[ids], self.angle[ids], frame.angle)
            self.parts.append([values[used] for values in own])
        self.angle[ids], self.move[ids], self.index = frame.angle, moves, self.index + 1

    def findings(self, free_run: float) -> Iterator[Finding]:
        """`free_run` is how far each particle would swim between frames alone, if that is known."""
        if not self.parts:
            return
        blocks, moves, earlier, *ends = map(np.concatenate, zip(*self.parts, strict=True))
        sign, offset = self.heading
        angles = 2 * np.pi * sign * (np.array(ends) - offset)  # They are as in the file again.
        blocks = np.unique(blocks, return_inverse=True)[1]

        def total(terms: np.ndarray) -> tuple[complex, float]:
            """Sum the terms, and estimate the noise of that."""
            sums = np.bincount(blocks, terms.real) + 1j * np.bincount(blocks, terms.imag)
            return complex(sums.sum()), float(np.linalg.norm(sums))

        readings = {}
        for unit, factor in {"": 1.0, **_FACTORS}.items():
            # Both ends count, since a circle swimmer's move lies between its two orientations.
            n = np.exp(1j * factor * angles).mean(axis=0)
            readings[unit, 1], readings[unit, -1] = total(moves * n.conj()), total(moves * n)
        along, noise = readings["", sign]
        sure = {key: one for key, (one, chance) in readings.items() if abs(one) > _SURE * chance}
        unit, best = max(sure, key=lambda key: abs(sure[key]), default=("", sign))
        if (unit, best) != ("", sign) and abs(sure[unit, best]) > 1.5 * abs(along):
            yield _other_unit(unit) if unit else _other_heading(best, sure[unit, best])
        elif ("", sign) in sure:
            askew = abs(np.angle(along * np.exp(-2j * np.pi * offset), deg=True))
            if askew > _ASKEW + math.degrees(2 * noise / abs(along)):
                yield _other_heading(sign, along)
        elif _fill_a_turn_of_degrees(angles):
            yield _other_unit("degrees")
        elif free_run:
            # Whatever the collisions do, the part of a move that lasts comes from swimming.
            lasting, chance = total(np.nan_to_num((moves * earlier.conj()).real))
            if lasting.real > max(1.5 * _SURE * chance, 2 * free_run * (abs(along) + 2 * noise)):
                yield finding("orientations_against_motion", *OF_ANGLES, cause="unrelated")


def _other_unit(unit: str) -> Finding:
    return finding("angle_unit_doubtful", *OF_ANGLES, cause=unit)


def _other_heading(sign: int, along: complex) -> Finding:
    degrees = float(np.angle(along, deg=True))
    quarter = 90 * round(degrees / 90)
    heading = _heading_text(sign, quarter if abs(degrees - quarter) < _ASKEW else degrees)
    return finding("orientations_against_motion", *OF_ANGLES, cause="other", heading=heading)


def _fill_a_turn_of_degrees(angles: np.ndarray) -> bool:
    """Tell whether angles fill 0 to 360 or −180 to 180, and as radians are random in each frame."""
    low, high = angles.min(), angles.max()
    fills = any(a - 0.01 < low < a + 20 and a + 340 < high < a + 360.01 for a in (0, -180))
    return fills and abs(np.exp(1j * (angles[1] - angles[0])).mean()) < 0.9
