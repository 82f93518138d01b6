"""Event-driven Brownian dynamics of active hard disks, as in Sec. II E of the paper.

A `plan` describes one seed, `run` carries it out, and `ensemble` makes a state point of the seeds.
Only `run` and `sampling` load numba here, because the service imports the other modules.
"""
