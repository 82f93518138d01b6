"""The mode-coupling theory for active Brownian disks.

Each folder imports only from those after it:

- `glass` finds the glass transition.
- `solving` solves one state point to the promised accuracy.
- `equations` states the theory: the equations of motion, their vertices and frequencies.
- `kernel` evaluates a table of vertex terms on a grid of wave numbers.
- `stepping` advances any Mori–Zwanzig equation in time.

Equation numbers are those of "the paper": J. Reichert, S. Mandal and Th. Voigtmann,
*Mode-Coupling Theory for Tagged-Particle Motion of Active Brownian Particles*, arXiv:2010.13763.
"""
