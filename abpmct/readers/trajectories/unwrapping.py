"""Continuous paths from positions in a periodic box.

A path is the sum of a particle's moves from frame to frame. Unlike position + image × box, that
sum does not pick up the changes of a box that breathes.
"""

import math
from dataclasses import replace

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import OF_PATHS, FileBox, RawFrame, ReadContext
from abpmct.results.findings import finding

#: Without image flags, a move of more than this share of the box may have gone the other way round.
LONGEST_MOVE = 0.4
#: Image flags are in doubt only while no move has been longer than this share of the box.
_SHORT_MOVE = 0.25
#: With fewer particles than this, chance may look like a rule.
_MANY = 16
#: A box is judged by about so many crossings of each side at most.
_MOST_CROSSINGS = 10_000


class Seams:
    """Checks a box that the user gives against the places where the positions wrap around."""

    def __init__(self) -> None:
        self.low, self.high = np.full(2, np.inf), np.full(2, -np.inf)
        #: For each edge, how far the moves that crossed a side went outwards, as its share.
        self.crossings: tuple[list[float], list[float]] = [], []

    def add(self, places: np.ndarray, jumps: np.ndarray, moves: np.ndarray) -> None:
        """The arguments are in units of the edges, and the `moves` take the shortest way."""
        self.low = np.minimum(self.low, places.min(axis=1))
        self.high = np.maximum(self.high, places.max(axis=1))
        for known, jump, move in zip(self.crossings, jumps, moves, strict=True):
            if len(known) < _MOST_CROSSINGS:
                known += (-move * np.sign(jump))[jump != 0].tolist()

    def check(self, cell: FileBox) -> None:
        """In too long a box all crossings leap over a gap, and in too short a one they go back."""
        for edge, moves in enumerate(self.crossings):
            if len(moves) < _MANY:
                continue
            reach, usual = self.high[edge] - self.low[edge], float(np.median(moves))
            backwards = np.mean(np.less(moves, 0)) > 0.5 + 2.5 / math.sqrt(len(moves))
            if 0 < usual < 2 * (1 - reach) or (backwards and reach > 1):
                length = cell.box.lengths[edge]
                raise InputError(
                    f"box: its {('first', 'second')[edge]} side is {length:.4g}, but the positions "
                    f"wrap around after about {reach * length:.4g}. Give the box of the run, in "
                    "the file's units"
                )


class Unwrapper:
    """Follows particles from frame to frame. `unwrapped` overrules what the file says.

    If `strict`, it keeps a `refusal` of a move so long that it may have gone either way round the
    box. Its caller raises that, unless the move turns out to be a lone jump. With `seams`, it
    also refuses a box that the positions do not fit.
    """

    def __init__(
        self,
        count: int,
        unwrapped: bool | None,
        strict: bool,
        context: ReadContext,
        seams: Seams | None = None,
    ) -> None:
        self.unwrapped, self.strict, self.context = unwrapped, strict, context
        #: Where the file last had each particle, and where its path has led.
        self.seen, self.path = np.full((2, 2, count), np.nan)
        self.cell: FileBox | None = None
        #: Whether the box has ever changed, so that paths no longer tell where particles are.
        self.changed = False
        self.fast, self.repaired = False, 0
        #: Each particle's longest move that was no jump by a box, as a share of the box.
        self.longest = np.zeros(count)
        self.refusal: InputError | None = None
        self.seams = seams

    def follow(self, raw: RawFrame, ids: np.ndarray | slice) -> np.ndarray:
        """Return the unwrapped positions of a frame's particles, whose numbers are `ids`."""
        given, before, cell = raw.position[:2], self.seen[:, ids], raw.cell
        move = given - before
        longest = float(np.abs(move).max())
        if arrivals := math.isnan(longest):
            new = np.isnan(move[0])
            move[:, new] = 0
        if cell is None or not any(cell.periodic):
            if self.strict and self.unwrapped is None and not raw.unwrapped:
                # Where x equals y, a position may stand for a lost particle.
                known = (given[0] != given[1]) & (np.abs(before[0] - before[1]) > 0)
                _refuse_hidden_box(raw, before[:, known], move[:, known])
        elif cell is not self.cell or not math.sqrt(2) * longest < _SHORT_MOVE * cell.shortest:
            move = self._in_cell(raw, cell, before, move, ids)
        path = self.path[:, ids] + move
        if arrivals:
            path[:, new] = given[:, new]
        if cell and raw.unwrapped:
            share = np.abs(move).max(axis=0) / cell.shortest
            self.longest[ids] = np.maximum(self.longest[ids], share * (share < _SHORT_MOVE))
        self.seen[:, ids], self.path[:, ids], self.cell = given, path, cell
        return path

    def _in_cell(
        self,
        raw: RawFrame,
        cell: FileBox,
        before: np.ndarray,
        move: np.ndarray,
        ids: np.ndarray | slice,
    ) -> np.ndarray:
        box, old = cell.box, self.cell or cell
        trusted = raw.unwrapped if self.unwrapped is None else self.unwrapped
        if old is not cell and (old.vectors != cell.vectors).any():
            self.changed = True
            if trusted:
                move = move - _stretch(np.nan_to_num(before), old, cell)
        fractions = box.fractions(move)
        fractions[~np.array(cell.periodic)] = 0
        if np.abs(fractions).max(initial=0) < _SHORT_MOVE:
            return move
        jumps = np.rint(fractions)
        nearest = np.abs(fractions - jumps).max(axis=0)
        if trusted:
            if self.unwrapped or not self._stale(nearest, jumps.any(axis=0), self.longest[ids]):
                return move
        elif nearest.max() > LONGEST_MOVE and self.strict:
            # Positions that spread far beyond the box show that they are unwrapped.
            if trusted is None and np.ptp(box.fractions(raw.position[:2]), axis=1).max() > 1.2:
                self.unwrapped = True
                return move
            self.refusal = self.refusal or InputError(
                f"{raw.place}: the run cannot be unwrapped, as a particle has moved "
                f"{nearest.max():.2f} of the box since its last frame and may have gone the other "
                "way round. Save image flags, unwrapped positions or more frames. If the positions "
                "are unwrapped, say unwrapped=True. The collective and static variables need no "
                "unwrapping: ask for them alone with variables"
            )
        if self.seams and not trusted and not self.changed:
            self.seams.add(box.fractions(raw.position[:2]), jumps, fractions - jumps)
        return move - box.positions(jumps)

    def _stale(self, nearest: np.ndarray, jumped: np.ndarray, own: np.ndarray) -> bool:
        """Tell whether particles jump by whole boxes and otherwise move as little as the rest.

        One that is faster than the rest may move as far as it has in its `own` earlier moves.
        """
        others = nearest[~jumped]
        self.fast |= nearest.max() > _SHORT_MOVE / (1 if len(others) >= _MANY else 5)
        if self.fast or not len(others):
            return False
        if (nearest > np.maximum(3 * own, max(3 * others.max(), 0.01))).any():
            return False
        self.repaired += int(jumped.sum())
        return True

    def conclude(self) -> None:
        if self.seams and self.cell:
            self.seams.check(self.cell)
        if self.repaired:
            self.context.warn(finding("image_flags_repaired", *OF_PATHS, count=self.repaired))


def _stretch(position: np.ndarray, old: FileBox, new: FileBox) -> np.ndarray:
    """Compute how far a change of the box moves unwrapped positions, while the particles stay."""
    # A sheared box flips to an equivalent one, which moves nothing.
    flips = np.rint(old.box.fractions(new.vectors[:, 1] - old.vectors[:, 1])[0])
    old = replace(old, vectors=old.vectors @ np.array([[1, flips], [0, 1]]))
    images = np.floor(old.box.fractions(position - np.array(old.corner)[:, None]))
    return (new.vectors - old.vectors) @ (images * np.array(new.periodic)[:, None])


def _refuse_hidden_box(raw: RawFrame, before: np.ndarray, move: np.ndarray) -> None:
    """Particles that leave at one side and come back at the other betray a periodic box."""
    if before.shape[1] < _MANY:
        return
    extent = np.ptp(before, axis=1, keepdims=True)
    across = (np.abs(move) > 0.85 * extent) & (np.abs(move) < 1.3 * extent)
    if not across.any():
        return
    # A particle whose id went to another one jumps in any direction, and not along an axis.
    ordinary = np.abs(move) <= 10 * np.median(np.abs(move), axis=1, keepdims=True)
    across &= (across | ordinary)[::-1]
    far = (np.abs(move) > 0.25 * extent).any(axis=0)
    if across.any(axis=0).sum() <= far.sum() / 2:
        return
    for axis in np.flatnonzero(across.any(axis=1)):
        if np.median(np.abs(move[axis])) < 0.05 * extent[axis, 0]:
            raise InputError(
                f"{raw.place}: a particle jumps from one side to the other, by "
                f"{np.abs(move[axis]).max():.4g}. If the positions are wrapped, give box and "
                "periodic=True. If they are not, say unwrapped=True"
            )
