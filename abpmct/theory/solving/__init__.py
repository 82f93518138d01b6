"""Solving one tracer in one host. `point.solve_point` is the way in."""
