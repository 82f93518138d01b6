"""Observables of frames, whether these come from a running simulation or from a file.

Only `trajectory`, `sampling` and the observables themselves load numba, because the service imports
the other modules.
"""
