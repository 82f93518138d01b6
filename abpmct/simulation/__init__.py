"""Event-driven Brownian dynamics of active hard disks.

`plan`, `shells` and `ensemble` need no numba, as the service imports them. The rest runs one seed.
"""
