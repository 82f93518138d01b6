"""Trajectories as people save them, turned into frames. Nothing here needs numba.

`formats` opens what the user names as a `Source`, whose raw frames are as the file has them.
`sequence` picks those that make one run, and `reading` numbers, scales and unwraps them.
"""
