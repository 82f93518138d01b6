"""Readers of the files that people bring: structure factors and trajectories."""
