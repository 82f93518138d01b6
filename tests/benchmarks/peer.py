"""Times mctpy, the public passive MCT code, through its documented interface."""

import time

import mctpy
import numpy as np
from mctpy.structurefactors.simple_liquid_2d import hssFMT2d

Q = np.linspace(0.2, 40, 128)


def passive_solve(packing_fraction, t_max):
    """Seconds for host and tracer, without set-up and compilation, and the tracer's τ(7.5)."""
    structure = hssFMT2d(packing_fraction)
    host_model = mctpy.simple_liquid_model_2d(structure, Q)
    tracer_model = mctpy.tagged_particle_model_2d(host_model, cs=structure)
    for blocks in (1, 1 + int(np.ceil(np.log2(t_max / 1e-9 / 127)))):
        host = mctpy.correlator(model=host_model, blocksize=128, blocks=blocks, store=True)
        tracer = mctpy.correlator(model=tracer_model, base=host, blocksize=128, store=True)
        start = time.perf_counter()
        mctpy.CorrelatorStack([host, tracer]).solve_all()
        seconds = time.perf_counter() - start
    near = slice(np.searchsorted(Q, 7.5) - 2, np.searchsorted(Q, 7.5) + 2)
    curve = np.polyval(np.polyfit(Q[near], tracer.phi[:, near].T, 3), 7.5)
    return seconds, np.interp(-1 / np.e, -curve, tracer.t)


def active_kernel(packing_fraction, v0):
    """Seconds for one evaluation at L = 1, once compiled. It needs about 6 GB."""
    model = mctpy.abp_model_2d(hssFMT2d(packing_fraction), Q, L=1, v0=v0)
    kernel, correlator = model.get_kernel(), model.phi0()
    out, seconds = np.zeros_like(correlator), []
    for _ in range(3):
        start = time.perf_counter()
        kernel(out, correlator, 0, 0.0)
        seconds.append(time.perf_counter() - start)
    return min(seconds)
