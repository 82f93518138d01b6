"""Event-driven Brownian dynamics of active hard disks.

`plan`, `ensemble` and `reasons` need no numba, as the service imports them. The rest runs one seed.
"""
