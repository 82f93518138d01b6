"""Moves that are no motion: to a position that stands for a lost particle, and lone jumps.

While frames are measured, `MoveSizes` learns how far each particle usually moves. Only if some
move was odd are they read again, to tell what to leave out and where to cut tracks.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.readers.trajectories.reading import FrameReader, ParticleIndex
from abpmct.readers.trajectories.source import OF_PATHS, RawFrame, some
from abpmct.results.findings import finding

#: An odd move is longer than so many usual ones, and than so many diameters. Diffusion makes one
#: in ten million.
_ODD, _ODD_LENGTH = 4.0, 0.5
#: The same holds for a jump. A hop out of a cage is shorter.
_JUMP, _JUMP_LENGTH = 8.0, 1.5
#: If this share of a frame's moves is odd, and at least so many, its ids were handed out anew.
_RENUMBERED, _FEWEST = 0.25, 4
#: Successive moves count as at least so correlated, since less may go unseen and yet add up.
_LEAST_PERSISTENCE = 0.02


class Moves(NamedTuple):
    """The moves that end in one frame. Each is since that particle's last frame."""

    numbers: np.ndarray | slice
    #: They are complex numbers, in diameters, and NaN for a particle that is new.
    moves: np.ndarray
    #: The time that each took, in usual gaps between frames.
    gaps: np.ndarray
    #: Where x equals y, as in (0, 0), these hold that value at the start and the end, and else NaN.
    marks: tuple[np.ndarray, np.ndarray]


class Follower:
    """Turns successive frames into moves."""

    def __init__(self, count: int, steps: np.ndarray) -> None:
        gaps = np.sort(np.diff(steps))
        self.usual_gap = gaps[len(gaps) // 2] if len(gaps) else 1
        self.place = np.full(count, np.nan, complex)
        self.step, self.mark = np.full((2, count), np.nan)

    def moves(self, frame: Frame, given: np.ndarray) -> Moves:
        """`given` holds the frame's positions as the file has them."""
        ids = slice(None) if frame.ids is None else frame.ids
        place = frame.position[0] + 1j * frame.position[1]
        mark = np.where(given[0] == given[1], given[0], np.nan)
        gaps = (frame.step - self.step[ids]) / self.usual_gap
        found = Moves(ids, place - self.place[ids], gaps, (self.mark[ids].copy(), mark))
        self.place[ids], self.step[ids], self.mark[ids] = place, frame.step, mark
        return found


class MoveSizes:
    """Learns each particle's usual move and its longest one."""

    def __init__(self, count: int) -> None:
        #: Of the moves that show what is usual: their number, the sum of their logs, the longest.
        self.count, self.logs, self.top = np.zeros((3, count))
        #: The longest of all moves, and the longest once it is scaled to the usual gap.
        self.longest, self.scaled = np.zeros((2, count))

    def add(self, found: Moves) -> None:
        ids, length = found.numbers, np.abs(found.moves)
        self.longest[ids] = np.fmax(self.longest[ids], length)
        self.scaled[ids] = np.fmax(self.scaled[ids], length / np.sqrt(np.fmax(found.gaps, 1)))
        telling = (length > 0) & (found.gaps >= 1) & np.isnan(np.fmax(*found.marks))
        self.count[ids] += telling
        self.logs[ids] += np.log(np.where(telling, length, 1))
        self.top[ids] = np.maximum(self.top[ids], np.where(telling, length, 0))

    def usual(self) -> np.ndarray:
        """Estimate each particle's root mean square move, but no less than that of all.

        A geometric mean hardly feels a few jumps. For Gaussian moves it is exp(−γ/2) of the rms.
        """
        if not self.count.any():
            return np.full(len(self.count), np.inf)
        several, overall = self.count > 1, self.logs.sum() / self.count.sum()
        own = np.full(len(several), overall)
        own[several] = (self.logs[several] - np.log(self.top[several])) / (self.count[several] - 1)
        return np.exp(np.maximum(own, overall) + np.euler_gamma / 2)

    def any_odd(self) -> bool:
        return bool(((self.scaled > _ODD * self.usual()) & (self.longest > _ODD_LENGTH)).any())


@dataclass(frozen=True)
class Repairs:
    """What is to be left out of a source, and where its tracks are to be cut."""

    #: A particle whose x and y both have one of these values is lost.
    placeholders: tuple[float, ...] = ()
    #: These selected frames hold nothing but placeholders.
    empty: tuple[int, ...] = ()
    #: For selected frames, this holds the numbers of the particles that start anew there.
    cuts: dict[int, np.ndarray] = field(default_factory=dict)


class _Survey:
    """Lists the odd moves of all frames, and counts those to and from each possible placeholder."""

    def __init__(self, frames: Iterable[Moves], usual: np.ndarray) -> None:
        everyone, parts, self.sizes = np.arange(len(usual)), [], []
        self.visits: Counter[float] = Counter()
        self.odd_visits: Counter[float] = Counter()
        self.filled: dict[int, float] = {}
        last = np.zeros(len(usual), complex)
        aligned, count = np.zeros((2, len(usual)))
        for index, (ids, moves, gaps, (start, end)) in enumerate(frames):
            length, gaps = np.abs(moves), np.fmax(gaps, 1)
            ratio = length / np.sqrt(gaps) / usual[ids]
            odd = (ratio > _ODD) & (length > _ODD_LENGTH)
            for marks in (start, end):
                visiting = ~np.isnan(marks) & (length > 0)
                self.visits.update(marks[visiting].tolist())
                self.odd_visits.update(marks[visiting & odd].tolist())
            if (end == end[0]).all():
                self.filled[index] = float(end[0])
            direction = np.nan_to_num(moves) / np.fmax(length, 1e-300)
            aligned[ids] += (direction * last[ids].conj()).real
            count[ids] += (direction != 0) & (last[ids] != 0)
            last[ids] = direction
            self.sizes.append(np.count_nonzero(length >= 0))
            own = (np.full(len(odd), index), everyone[ids], length, ratio, gaps)
            parts.append([values[odd] for values in own])
        self.frame, self.number, self.length, ratio, gaps = map(
            np.concatenate, zip(*parts, strict=True)
        )
        # Over a gap, a swimmer gets further than the square root of the time suggests.
        least = max(aligned.sum() / max(count.sum(), 1), _LEAST_PERSISTENCE)
        persistence = np.maximum(aligned / np.maximum(count, 1), least)[self.number]
        self.ratio = ratio / np.sqrt(1 + persistence * (gaps - 1))

    def placeholders(self) -> tuple[float, ...]:
        """Find the values that particles reach and leave mostly by odd moves."""
        return tuple(
            value
            for value, odd in sorted(self.odd_visits.items())
            if odd > self.visits[value] / 2 and (odd > 2 or _is_round(value))
        )

    def lone(self) -> np.ndarray:
        """Mark the odd moves that are not among three in a row, as in a burst of speed."""
        keys = self.number * (len(self.sizes) + 2) + self.frame
        middles = keys[np.isin(keys - 1, keys) & np.isin(keys + 1, keys)]
        return ~np.isin(keys, np.r_[middles - 1, middles, middles + 1]) & (self.ratio > _ODD)

    def renumbered(self) -> np.ndarray:
        """Find the frames in which far more moves are odd than in the others."""
        odd = np.bincount(self.frame[self.lone()], minlength=len(self.sizes))
        share = odd / np.maximum(self.sizes, 1)
        least = max(_RENUMBERED, 10 * float(np.median(share)))
        return np.flatnonzero((share >= least) & (odd >= _FEWEST))

    def jumps(self, among: np.ndarray) -> np.ndarray:
        """Mark the jumps among these odd moves.

        Real motion may have a long tail, but then most of its long moves are only just so. Jumps
        outnumber the moves that are up to half as long as the limit.
        """
        size = np.minimum(self.ratio / _JUMP, self.length / _JUMP_LENGTH) * among
        lone, limit = self.lone(), 1.0
        while (beyond := (size > limit) & lone).any():
            if beyond.sum() > np.count_nonzero((size > limit / 2) & (size <= limit)):
                break
            limit *= math.sqrt(2)
        return beyond


def _is_round(value: float) -> bool:
    return value in (0, -1) or abs(value) in (99, 999, 9999, 99999)


def find_repairs(reader: FrameReader, particles: ParticleIndex, sizes: MoveSizes) -> Repairs | None:
    """Read the frames again if a move was odd, and find placeholders, or else jumps."""
    steps = reader.selection.steps
    if not sizes.any_odd():
        return None
    follower = Follower(len(particles.ids), steps)
    frames = reader.frames(particles, reader.unwrapper(particles), "Looking for jumps")
    survey = _Survey((follower.moves(*frame) for frame in frames), sizes.usual())
    if values := survey.placeholders():
        return Repairs(values, tuple(n for n, value in survey.filled.items() if value in values))
    if not reader.follows or len(steps) < 3:  # One move cannot show what is usual for a particle.
        return None
    whole = np.isin(survey.frame, survey.renumbered())
    cut = (whole & survey.lone()) | survey.jumps(~whole)
    cuts = {int(n): survey.number[cut & (survey.frame == n)] for n in np.unique(survey.frame[cut])}
    return Repairs(cuts=cuts) if cuts else None


def without_lost(reader: FrameReader, repairs: Repairs) -> FrameReader:
    """Make a reader that leaves out placeholders, and positions that are infinite or NaN."""

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        count = int(reader.source.counts[chosen.indices[list(repairs.empty)]].sum())
        for raw in reader.source.read(indices):
            x, y = raw.position[:2]
            kept = reader.is_somewhere(raw.position) & ~(
                (x == y) & np.isin(x, repairs.placeholders)
            )
            kept |= not kept.any()  # A frame that is all lost is refused later, with its place.
            count += int(np.count_nonzero(~kept))
            yield raw.only(kept)
        places = some(f"({value:g}, {value:g})" for value in repairs.placeholders)
        cause = "value" if places else "infinite"
        reader.context.warn(
            finding("placeholder_positions", cause=cause, count=count, places=places)
        )

    chosen = reader.selection
    indices, steps = (np.delete(one, list(repairs.empty)) for one in chosen[:2])
    selection = chosen._replace(indices=indices, steps=steps)
    return replace(reader, source=replace(reader.source, read=read), selection=selection)


def with_cuts(reader: FrameReader, particles: ParticleIndex, repairs: Repairs) -> FrameReader:
    """Make a reader in which a particle gets a new id after each of its jumps."""
    cuts = {int(reader.selection.indices[n]): numbers for n, numbers in repairs.cuts.items()}
    steps = reader.source.steps
    places = some([*cuts] if steps is None else steps[[*cuts]].tolist())
    count = sum(map(len, cuts.values()))
    reader.context.warn(finding("tracks_cut_at_jumps", *OF_PATHS, count=count, steps=places))

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        ids = np.arange(len(particles.ids)) * (len(cuts) + 1)
        for index, raw in zip(indices, reader.source.read(indices), strict=True):
            if index in cuts:
                ids[cuts[index]] += 1
            yield replace(raw, ids=ids[particles.ids.searchsorted(raw.own_ids)])

    return replace(reader, source=replace(reader.source, read=read))
