"""Times mctpy, the public passive MCT code, through its documented interface."""

import time

import mctpy
import numpy as np
from mctpy.structurefactors.simple_liquid_2d import hssFMT2d
from numba.core import event
from scipy.interpolate import CubicSpline

#: Those of our own solve at φ = 0.68. Our tolerance is 2e-4 of a step's change, or about this.
FIRST_STEP, BLOCK_STEPS, TOLERANCE, DECAYED = 2.0**-19, 64, 1e-6, 1e-6


def midpoints(count):
    """The grid (i + ½) Δq up to 40, on which mctpy's sums are of second order."""
    return (np.arange(count) + 0.5) * 40 / count


class Compiling(event.Listener):
    """Adds up numba's processor time. mctpy compiles anew for each correlator."""

    seconds, depth = 0.0, 0

    def on_start(self, _):
        self.depth += 1
        self.seconds -= time.process_time() * (self.depth == 1)

    def on_end(self, _):
        self.seconds += time.process_time() * (self.depth == 1)
        self.depth -= 1


def passive_solve(packing_fraction, count=128):
    """Seconds for host and tracer, without set-up and compiling, and the tracer's τ(7.5).

    Like ours, it evaluates no kernel once the host has decayed.
    """
    structure, q = hssFMT2d(packing_fraction), midpoints(count)
    host_model = mctpy.simple_liquid_model_2d(structure, q)
    tracer_model = mctpy.tagged_particle_model_2d(host_model, cs=structure)
    settings = {"blocksize": BLOCK_STEPS, "accuracy": TOLERANCE, "store": True}
    host = mctpy.correlator(model=host_model, h=FIRST_STEP, **settings)
    tracer = mctpy.correlator(model=tracer_model, base=host, **settings)

    def decayed(_):
        return abs(host.phi_[-1]).max() < DECAYED

    with event.install_listener("numba:compiler_lock", Compiling()) as compiling:
        start = time.process_time()
        mctpy.CorrelatorStack([host, tracer]).solve_all(stop_condition=decayed)
        seconds = time.process_time() - start - compiling.seconds
    solved = tracer.t > 0
    curve = CubicSpline(q, tracer.phi[solved], axis=1)(7.5)
    return seconds, CubicSpline(tracer.t[solved], curve).solve(1 / np.e, extrapolate=False)[0]


def active_kernel(packing_fraction, v0):
    """Seconds for one evaluation at L = 1, once compiled. It needs about 6 GB."""
    model = mctpy.abp_model_2d(hssFMT2d(packing_fraction), midpoints(128), L=1, v0=v0)
    kernel, correlator = model.get_kernel(), model.phi0()
    out, seconds = np.zeros_like(correlator), []
    for _ in range(2):
        start = time.process_time()
        kernel(out, correlator, 0, 0.0)
        seconds.append(time.process_time() - start)
    return min(seconds)
