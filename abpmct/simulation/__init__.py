"""Event-driven Brownian dynamics of active hard disks.

What the service imports needs no numba: `population`, `plan`, `lengths`, `schedule`, `limits`, and
`ensemble` with its `reasons`. The rest runs one seed.
"""
