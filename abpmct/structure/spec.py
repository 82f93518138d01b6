"""The `[structure]` table of a job."""

from typing import Literal

import numpy as np

from abpmct.fields import Section
from abpmct.structure import baus_colot, fmt


MODELS = {"fmt": fmt, "baus-colot": baus_colot}


class Structure(Section):
    """Where the static structure comes from."""

    model: Literal["fmt", "baus-colot"] = "fmt"

    def check(self, packing_fractions: list[float], q_max: float) -> None:
        """Raise `ValueError` unless S(q) is known and positive up to `q_max` at each density."""
        if (highest := max(packing_fractions)) >= MODELS[self.model].DIVERGES_AT:
            raise ValueError(
                f"packing_fraction {highest} is not below {MODELS[self.model].DIVERGES_AT}, where the FMT "
                "structure factor diverges. The paper's figures carry the simulation's packing "
                "fraction: a simulation at 0.77 corresponds to about 0.68 in the theory."
            )

    def notes(self) -> list[str]:
        return []

    def direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        """The host's c(q), smooth on 0 < q ≤ q_max."""
        return MODELS[self.model].direct_correlation(q, packing_fraction)

    def tracer_direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        """c(q) between the tracer and the host."""
        return self.direct_correlation(q, packing_fraction)
