"""Jobs: the public functions, their specs and sweeps, and running them on this machine."""
