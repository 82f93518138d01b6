"""Observables of frames, whether these come from a running simulation or from a file.

`frames`, `origins`, `lags`, `shells`, `quantities` and `reasons` need no numba, as the service
imports them.
"""
