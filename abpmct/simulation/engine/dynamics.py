"""Brownian steps of active hard disks in a periodic square.

They integrate the equations of motion, Eq. (1) of the paper, by the event-driven method of its
Sec. II E: each disk draws a displacement, and flies it as a straight line with elastic collisions.

The state is the positions, the angles and the number of the step. Random numbers follow from that
number and the disk's, so a step can be tried again, and lists and queues never change a trajectory.
"""

import math
from typing import NamedTuple

import numpy as np

from abpmct.errors import NumericalError
from abpmct.runtime.compiling import inlined
from abpmct.runtime.series import cos_sin
from abpmct.simulation.engine import collisions, randomness
from abpmct.simulation.engine.collisions import DONE, STRAYED, Flight, fly
from abpmct.simulation.engine.events import Queue, empty_queue
from abpmct.simulation.engine.neighbours import find_neighbours, smallest_gap
from abpmct.simulation.engine.randomness import MOVES, TURNS, fill_gaussian

#: Disks collide this much before they touch, so that rounding never makes them overlap.
PADDING = 1e-9
#: One call of compiled code makes so many moves and collisions, in at most a quarter of a second.
WORK_PER_CALL = 1_000_000


class Disks(NamedTuple):
    """The state and the parameters of all disks, with one entry for each."""

    position: np.ndarray  #: (2, disk), not wrapped into the box
    angle: np.ndarray  #: In turns
    radius: np.ndarray
    v0: np.ndarray
    D_r: np.ndarray
    D_t: np.ndarray


class _Stepping(NamedTuple):
    """The random streams, the size of each disk's moves and turns in a step, and work arrays."""

    keys: np.ndarray
    spread: np.ndarray
    drift: np.ndarray
    angle_spread: np.ndarray
    move: np.ndarray
    noise: np.ndarray


@inlined
def _draw(disks: Disks, stepping: _Stepping, step: int, active: bool) -> None:
    """Draw the displacements √(2 D_t dt) ξ + v0 dt (cos, sin): Eq. (1a) without the forces."""
    ux, uy, count = stepping.move[0], stepping.move[1], len(disks.angle)
    fill_gaussian(stepping.keys[MOVES], step * count, ux, uy)
    for i in range(count):
        ux[i] *= stepping.spread[i]
        uy[i] *= stepping.spread[i]
    if active:
        for i in range(count):
            cosine, sine = cos_sin(disks.angle[i])
            ux[i] += stepping.drift[i] * cosine
            uy[i] += stepping.drift[i] * sine


@inlined
def _turn(disks: Disks, stepping: _Stepping, step: int, steps: int) -> None:
    """Let the angles diffuse by Eq. (1b), over the `steps` steps that end with `step`."""
    noise, half = stepping.noise, len(stepping.noise) // 2
    fill_gaussian(stepping.keys[TURNS], step * half, noise[:half], noise[half:])
    scale = math.sqrt(steps)
    for i in range(len(disks.angle)):
        angle = disks.angle[i] + scale * stepping.angle_spread[i] * noise[i]
        disks.angle[i] = angle - np.rint(angle)


@inlined
def _free_steps(disks: Disks, stepping: _Stepping, first: int, steps: int, active: bool) -> None:
    for step in range(first, first + steps):
        _draw(disks, stepping, step, active)
        for axis in range(2):
            for i in range(len(disks.angle)):
                disks.position[axis, i] += stepping.move[axis, i]
        if active:
            _turn(disks, stepping, step, 1)


@inlined
def _hard_steps(
    disks: Disks,
    stepping: _Stepping,
    flight: Flight,
    queue: Queue,
    first: int,
    steps: int,
    active: bool,
    virial: float,
) -> tuple[int, int, int, float]:
    """Returns how the last try ended, the steps made, their collisions, and the virial so far."""
    status, done, hits = DONE, 0, 0
    while done < steps and done * len(disks.angle) + hits < WORK_PER_CALL:
        _draw(disks, stepping, first + done, active)
        status, step_hits, step_virial = fly(flight, queue, stepping.move)
        if status != DONE:
            break
        if active:
            _turn(disks, stepping, first + done, 1)
        done, hits, virial = done + 1, hits + step_hits, virial + step_virial
    collisions.copy_positions(flight, disks.position)
    return status, done, hits, virial


class Dynamics:
    """Moves `disks` in place. In an infinite box they are free particles that never meet."""

    def __init__(self, disks: Disks, box: float, time_step: float, seed: int) -> None:
        self.disks, self.box, self.time_step = disks, box, time_step
        #: These count the steps made, and those for which the angles have been turned.
        self.step = self.turned = 0
        self.collisions = 0
        #: Σ impulse × distance over all collisions, with the step as the unit of time.
        self.virial = 0.0
        count = len(disks.angle)
        self._stepping = _Stepping(
            keys=randomness.stream_keys(seed),
            spread=np.sqrt(2 * disks.D_t * time_step),
            drift=disks.v0 * time_step,
            angle_spread=np.sqrt(2 * disks.D_r * time_step) / (2 * math.pi),
            move=np.empty((2, count)),
            noise=np.empty(count + count % 2),
        )
        # Within this reach, the nearest image at the end of a step is the only one a disk can hit.
        self._widest_reach = (box / 2 - 2 * (disks.radius.max() + PADDING)) / 4
        typical = 8 * self._stepping.spread.max() + 2 * self._stepping.drift.max()
        self._reach = float(min(max(0.6 * disks.radius.mean(), typical), self._widest_reach))
        self._room = count
        self._lists: tuple[Flight, Queue] | None = None

    def place(self, position: np.ndarray) -> None:
        self.disks.position[:] = position
        self._lists = None

    def set_diffusion(self, D_t: np.ndarray) -> None:
        """Go on with other translational diffusion coefficients, none above the largest so far."""
        if (D_t != self.disks.D_t).any():
            self.disks.D_t[:] = D_t
            self._stepping.spread[:] = np.sqrt(2 * D_t * self.time_step)
            self._lists = None

    def randomize_angles(self) -> None:
        """Draw the angles from their equilibrium distribution, which is uniform."""
        key, angle = self._stepping.keys[randomness.HEADINGS], self.disks.angle
        randomness.fill_uniform(key, self.step * len(angle), angle)
        self.turned = self.step

    def update_angles(self) -> None:
        """Make up for the turns that passive steps leave out, as nothing depends on them there."""
        if self.turned < self.step:
            _turn(self.disks, self._stepping, self.step - 1, self.step - self.turned)
            self.turned = self.step

    def advance(self, steps: int, active: bool) -> int:
        """Make up to `steps` steps, at least one, and return soon. Returns how many were made."""
        if active:
            self.update_angles()
        if math.isinf(self.box):
            done = min(steps, WORK_PER_CALL // len(self.disks.angle) + 1)
            _free_steps(self.disks, self._stepping, self.step, done, active)
        else:
            done = self._collide(steps, active)
        self.step += done
        if active:
            self.turned = self.step
        return done

    def _collide(self, steps: int, active: bool) -> int:
        while True:
            fresh = self._lists is None
            flight, queue = self._lists = self._lists or self._new_lists()
            status, done, hits, self.virial = _hard_steps(
                self.disks, self._stepping, flight, queue, self.step, steps, active, self.virial
            )
            self.collisions += hits
            if status == collisions.ENDLESS:
                raise NumericalError(
                    f"a step did not finish within {collisions.MAX_COLLISIONS_PER_DISK} collisions "
                    "a disk: the disks are jammed. Lower packing_fraction, v0 or numerics.time_step"
                )
            if status != DONE:
                self._lists = None
            if status == collisions.QUEUE_FULL:
                self._room *= 2
            if status == STRAYED and fresh and done == 0:
                self._widen_reach()
            if done:
                return done

    def _new_lists(self) -> tuple[Flight, Queue]:
        disks = self.disks
        near = find_neighbours(disks.position, disks.radius + PADDING, self.box, self._reach)
        return collisions.prepare_flight(near, disks.D_t), empty_queue(len(disks.angle), self._room)

    def _widen_reach(self) -> None:
        if self._reach >= self._widest_reach:
            raise NumericalError(
                "one step carried a disk too far for a box of this size; "
                "raise particles.count or lower numerics.time_step"
            )
        self._reach = float(min(1.5 * self._reach, self._widest_reach))

    def check_overlaps(self) -> None:
        """Raise if two disks overlap. Nothing that the steps keep is trusted for it."""
        if math.isinf(self.box):
            return
        gap = smallest_gap(self.disks.position, self.disks.radius, self.box)
        if not gap >= 0:
            raise RuntimeError(f"two disks overlap by {-gap:.3g} at step {self.step}: a bug")
