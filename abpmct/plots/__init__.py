"""Pictures of results. They are plain matplotlib figures, made without pyplot or a screen."""

from abpmct.plots.comparison import plot_comparison
from abpmct.plots.result import plot

__all__ = ["plot", "plot_comparison"]
