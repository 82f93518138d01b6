"""The observables of frames. `selection` chooses among them, and `base` says how to write one."""
