"""Where `pickle` looks for the index of a result that an earlier release made."""

from abpmct.results.labels import LabelIndex

__all__ = ["LabelIndex"]
