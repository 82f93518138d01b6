"""Pictures of results. They are plain matplotlib figures, made without pyplot or a screen."""

from abpmct.plots.result import plot

__all__ = ["plot"]
