"""Solving a state point to the promised accuracy. `point.solve_point` is the way in."""
