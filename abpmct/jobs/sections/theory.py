"""What the kinds that run the mode-coupling theory share: its sections, limits and settings."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

from pydantic import Field

from abpmct import results
from abpmct.errors import SpecError
from abpmct.jobs.fields import Section, integer, number
from abpmct.jobs.sections.structure import ModelSection, StructureSection
from abpmct.model import Disk, Host, Species, as_parameters
from abpmct.results.findings import Finding, finding
from abpmct.results.variables import OF_TRACER
from abpmct.theory.solving import settings
from abpmct.theory.solving.settings import Closure, Settings

MAX_L = 10
#: Species times classes of sizes. The cost grows as the cube.
MAX_CLASSES = 15
#: In a mixture the total density's kernel is what is left of far larger ones, by a factor q².
SMALLEST_Q, SMALLEST_Q_OF_MIXTURE = 1e-10, 1e-3
#: q_max times a diameter must reach the third peak of that disk's S(q).
LOW_CUTOFF = 20
#: The paper's q_max, in inverse diameters.
USUAL_CUTOFF = 40.0
#: What the theory computes from the static structure, which is its input.
DYNAMICS = (
    *("collective", "partial", "tagged", "msd", "swim_velocity", "shear_modulus", "state"),
    *("critical_packing_fraction", "exponent_parameter"),
    *("critical_f_collective", "critical_f_partial", "critical_f_tagged"),
)

Cutoff: Any = integer(ge=0, le=MAX_L)
LargestWaveNumber: Any = number(ge=8, le=200)
NodeCount: Any = integer(ge=32, le=settings.MAX_NODES)
LastTime: Any = number(ge=1e-4, le=1e14)
SizeSpread: Any = number(ge=0, le=0.4)
ClassCount: Any = integer(ge=2, le=MAX_CLASSES)
#: None stands in a job as it is written. Every checked job has a number, from `with_cutoff`.
LargestWaveNumberOrDefault: Any = LargestWaveNumber | None


def check_cutoff(L: int | None, speeds: list[float | None]) -> None:
    if L == 0 and any(speeds):
        message = "0 leaves no mode for v0 to couple to; use L = 1 or more"
        raise SpecError([("numerics.L", message)])


def length_unit(compositions: Iterable[Sequence[Species]]) -> float:
    """The length to which default wave numbers refer: 1, or the nearest diameter if all are off it.

    It is d for disks of one size, and changes continuously as their sizes part.
    """
    diameters = [one.diameter for species in compositions for one in species]
    return min(max(1.0, min(diameters)), max(diameters))


class Numerics(Section):
    """The cutoffs, which are part of the model, and the discretization, which is not."""

    L: Cutoff = Field(1, description="Cutoff of the angular modes")
    q_max: LargestWaveNumberOrDefault = Field(
        None, description="Cutoff of the wave numbers; default: 40 over the host's diameter"
    )
    nodes: NodeCount | None = Field(None, description="Wave numbers of the grid; default: by S(q)")
    block_steps: Literal[32, 64, 128, 256, 512] | None = Field(
        None, description="Time steps in a block; default: 64 (32 at order 3), or as many as needed"
    )
    order: Literal[2, 3] = Field(2, description="Of the time steps; 3 is faster, and as accurate")

    def with_cutoff(self, unit: float) -> Self:
        """Set `q_max`, if the job does not, to the paper's for disks of the diameter `unit`."""
        return self.model_copy(update={"q_max": self.q_max or USUAL_CUTOFF / unit})

    def wave_numbers(self, q: list[float] | None, host: Host, unit: float) -> list[float]:
        """The wave numbers of a result: those asked for, if they are in range, or the default."""
        if q is None:
            usual = results.default_wave_numbers(self.q_max * unit * (1 + 1e-12))
            return [min(float(f"{value / unit:.12g}"), self.q_max) for value in usual]
        if max(q) > self.q_max:
            message = (
                f"{max(q):g} is above q_max = {self.q_max:g}; lower it, or raise numerics.q_max"
            )
            raise SpecError([("q", message)])
        if min(q) < (least := SMALLEST_Q if len(host.species) == 1 else SMALLEST_Q_OF_MIXTURE):
            message = f"{min(q):g} is below {least:g}; msd holds the limit q → 0"
            raise SpecError([("q", message)])
        return q

    def working_bytes(self, host: Host, requested: int) -> int:
        nodes = self.nodes or settings.MAX_DEFAULT_NODES
        steps = self.block_steps or settings.DEFAULT_BLOCK_STEPS[self.order]
        return settings.working_bytes(len(host.species), self.L, requested, nodes, steps)

    def unit_notes(
        self, compositions: Sequence[Sequence[Species]], calibrated: bool = False
    ) -> list[Finding]:
        """Find where the default `q_max` is not the paper's in the disks' own unit of length."""
        unit = 1.0 if calibrated else length_unit(compositions)
        if self.q_max != USUAL_CUTOFF / unit:
            return []

        def note(cause: str, diameter: float, remedy: str = "set_cutoff") -> list[Finding]:
            numbers: Any = {"q_max": self.q_max, "diameter": diameter}
            numbers |= {"reach": self.q_max * diameter, "cause": cause, "remedy": remedy}
            return [finding("cutoff_not_scaled", *DYNAMICS, **numbers)]

        own = max((length_unit([one]) for one in compositions), key=lambda d: abs(d / unit - 1))
        if abs(own / unit - 1) > 0.02:
            return (
                note("calibration", own, "rescale") if calibrated else note("sweep", own, "split")
            )
        for species in compositions:
            host = Host(1.0, tuple(species))
            d = host.diameters
            by_area = float(host.fractions @ d**3 / (host.fractions @ d**2))
            if by_area < 0.7 * unit or (abs(unit - 1) > 0.1 and d.max() > 1.1 * d.min()):
                return note("mixture", by_area, "rescale" if calibrated else "set_cutoff")
        return []

    def notes(self, hosts: Sequence[Host], tracer_diameters: Iterable[float]) -> list[Finding]:
        of_host = min(host.diameters.min() for host in hosts)
        smallest = min([of_host, *tracer_diameters])
        # A low cutoff for the host's own disks, if they are not small, is the user's choice.
        usual = max(1, length_unit(host.species for host in hosts))
        if smallest >= usual or self.q_max * smallest >= LOW_CUTOFF:
            return []
        host_is_sound = of_host >= usual or self.q_max * of_host >= LOW_CUTOFF
        return [
            finding(
                "low_cutoff",
                *(OF_TRACER if host_is_sound else DYNAMICS),
                q_max=self.q_max,
                diameter=smallest,
                reach=self.q_max * smallest,
                least=LOW_CUTOFF / smallest,
                usual=min(USUAL_CUTOFF / smallest, 200),
            )
        ]


class SizeClasses(Section):
    """A spread of the diameters within each species, for which a few sizes stand."""

    size_std: SizeSpread = Field(0.0, description="Relative standard deviation; uniform")
    classes: ClassCount = Field(3, description="Sizes that stand for each species' spread")

    def of(self, host: Host) -> Host:
        host = settings.in_classes(host, self.size_std, self.classes)
        if (count := len(host.species)) > MAX_CLASSES:
            message = (
                f"the species have {count} sizes in all and the limit is {MAX_CLASSES}; use fewer "
                "classes or fewer species"
            )
            raise SpecError([("particles.classes", message)])
        return host


def task_parameters(
    host: Host,
    tracer: Disk,
    structure: ModelSection,
    closure: Closure,
    numerics: Numerics,
    particles: SizeClasses,
) -> dict[str, Any]:
    """The model objects of a task as JSON values. `model_objects` is the reverse."""
    spread = particles.model_dump() if particles.size_std else {}
    return {
        "host": {**as_parameters(host), "species": [as_parameters(one) for one in host.species]},
        "tracer": as_parameters(tracer),
        "structure": structure.numbers(),
        "settings": {"closure": closure, **numerics.model_dump(), **spread},
    }


def model_objects(
    parameters: Mapping[str, Any], section: ModelSection | None = None
) -> tuple[Host, Disk, Settings]:
    """A `section` that is at hand saves reading the structure's tables again."""
    structure = (section or StructureSection.model_validate(parameters["structure"])).build()
    host, tracer = Host.from_dict(parameters["host"]), Disk(**parameters["tracer"])
    return host, tracer, Settings(structure, **parameters["settings"])
