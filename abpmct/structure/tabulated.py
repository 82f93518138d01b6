"""Structure that was measured, or computed elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from abpmct.errors import InputError
from abpmct.model import Host
from abpmct.structure.base import Structure, by_size
from abpmct.structure.smoothing import smoothed
from abpmct.structure.table import Curve, DirectCorrelationTable, PartialTable, StructureFactorTable

#: What a measured diameter or fraction may miss the host's by, relatively.
SAME_COMPOSITION = 0.03


def _continued(
    table: Curve,
    scale: np.ndarray,
    tail: Callable[[np.ndarray], np.ndarray] | None,
    q: np.ndarray,
    diameter: float,
) -> np.ndarray:
    """Compute c(q) as `scale` times the table's smooth form, and beyond its end from `tail`."""
    if tail is None:
        return scale * smoothed(table, diameter).table.interpolate(q)
    table = smoothed(table.unpadded(), diameter).table
    end = table.q[-1]
    c = scale * table.interpolate(np.minimum(q, end))
    if (beyond := q > end).any():
        # A jump would ring in the kernel's transforms, so the last difference fades out.
        model, fading = tail(np.append(q[beyond], end)), np.exp(-(((q - end) * diameter) ** 2))
        c[..., beyond] = model[..., :-1] + (c[..., beyond] - model[..., -1:]) * fading[beyond]
    return c


def same_composition(host: Host, diameters: np.ndarray, fractions: np.ndarray) -> bool:
    """Tell whether the host has these sizes, which rise, in these fractions."""
    sizes = by_size(host)[0]
    return len(diameters) == len(sizes.species) and bool(
        np.allclose(diameters, sizes.diameters, rtol=SAME_COMPOSITION, atol=0)
        and np.allclose(fractions, sizes.fractions, rtol=SAME_COMPOSITION, atol=1e-3)
        and sizes.fractions.min() > 0
    )


def composition(diameters: np.ndarray, fractions: np.ndarray) -> str:
    pairs = [
        f"{100 * x:.3g}% of diameter {d:.4g}" for d, x in zip(diameters, fractions, strict=True)
    ]
    return ", ".join(pairs if len(pairs) <= 8 else [*pairs[:8], "…"])


@dataclass(frozen=True)
class Tabulated:
    """The host's S(q) at one density and composition, and models for what it lacks."""

    table: StructureFactorTable | PartialTable
    #: This model serves tracers of a size that the host does not have.
    of_tracers: Structure
    #: This model serves wave numbers beyond the table's end.
    tail: Structure | None = None

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        self.check(host)
        (sizes, index), model = by_size(host), self.tail
        root = np.sqrt(sizes.densities)
        tail = (lambda q: model.direct_correlation(q, sizes)) if model else None
        c = _continued(
            self.table, 1 / np.outer(root, root)[..., None], tail, q, sizes.diameters[-1]
        )
        return c[np.ix_(index, index)]

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host, diameter)
        if diameter not in host.diameters:
            return self.of_tracers.tracer_direct_correlation(q, host, diameter)
        return self.direct_correlation(q, host)[list(host.diameters).index(diameter)]

    def densest(self, host: Host) -> float:
        raise InputError("a table holds S(q) at one density; use structure.model")

    def check(self, host: Host, *tracer_diameters: float) -> None:
        sizes = by_size(host)[0]
        if isinstance(self.table, PartialTable):
            own = np.array(self.table.diameters), np.array(self.table.fractions)
            if not same_composition(host, *own):
                raise InputError(
                    f"the partial structure factors are those of {composition(*own)}, and the host "
                    f"has {composition(sizes.diameters, sizes.fractions)}; give the host that one "
                    "composition, with particles.size_std = 0, or use structure.model"
                )
        elif len(sizes.species) > 1:
            raise InputError(
                "one S(q) describes disks of one size, and the host has several; give it one size "
                "and no particles.size_std, or use structure.model, or the structure.simulation of "
                "the same species"
            )
        if self.tail:
            self.tail.check(host)
        if others := {*tracer_diameters} - {*host.diameters}:
            self.of_tracers.check(host, *others)


@dataclass(frozen=True)
class TabulatedTracer:
    """A structure in which the tracer's c(q) is given. Its diameter matters to `tail` alone."""

    of_host: Structure
    table: DirectCorrelationTable
    tail: Structure | None = None

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        return self.of_host.direct_correlation(q, host)

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host, diameter)
        model = self.tail
        tail = (lambda q: model.tracer_direct_correlation(q, host, diameter)) if model else None
        return _continued(self.table, np.ones((len(host.species), 1)), tail, q, host.diameters[0])

    def densest(self, host: Host) -> float:
        return self.of_host.densest(host)

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if len(set(host.diameters)) > 1:
            raise InputError(
                "structure.tracer_table holds one c(q), and a host of several sizes needs one for "
                "each; leave it out and give tracer.diameter"
            )
        if len(set(tracer_diameters)) > 1:
            raise InputError(
                "structure.tracer_table describes one tracer; give one tracer.diameter, or leave "
                "the table out"
            )
        self.of_host.check(host)
        if self.tail:
            self.tail.check(host, *tracer_diameters)
