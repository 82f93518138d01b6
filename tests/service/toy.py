"""A kind of job for tests: it takes no time unless told to, and fails or crashes on request.

`python -m tests.service.toy` is the `abpmct` command with it, and a worker learns it by preloading
this module. An import alone registers nothing: other tests must see only the real kinds.
"""

import os
import signal
import time
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from abpmct import results
from abpmct.errors import NumericalError
from abpmct.jobs.registry import KINDS
from abpmct.jobs.sections.disks import HostFields, TracerFields, state_variables
from abpmct.jobs.spec import Cost, Spec, Task
from abpmct.results.findings import Finding, with_findings

TICK = 0.05
WARNING = Finding("toy", ("tagged", "tau_tagged"), q=(7.5,), stored="it was told to warn")


def values(parameters):
    """The variables of a task. Every number tells where it belongs."""
    coords = results.correlator_axes(parameters["q"], results.time_axis(parameters["t_max"]), 1)
    q, t, l, lp = np.ix_(*coords.values())
    host = parameters["host"]
    rate = host["packing_fraction"] + 10 * host["v0"] + 100 * parameters.get("seed", 0)
    rate *= ToySpec.numerics_version
    variables = {
        "tagged": rate + q + t + 1j * (l + 3 * lp),
        "msd": rate * coords["t"],
        "tau_tagged": np.where(coords["q"] < 5, np.inf, rate * coords["q"]),
        "diffusion": rate,
        "state": np.array("glass" if host["packing_fraction"] > 0.7 else "liquid", object),
    }
    if names := parameters.get("species"):
        coords |= dict.fromkeys(results.PAIR, names)
        x = np.array([host[f"{name}_fraction"] for name in names])
        partial = x[:, None, None] + 10 * x[:, None] + coords["q"] + parameters["tracer_v0"]
        variables["partial_structure_factor"] = partial
    return results.dataset(variables, coords, variables)


class ToySpec(Spec):
    numerics_version: ClassVar[int] = int(os.environ.get("TOY_VERSION", 1))

    kind: Literal["toy"] = "toy"
    host: HostFields
    tracer: TracerFields = TracerFields()
    q: list[float] = [2.5, 7.5]  # noqa: RUF012
    t_max: PositiveFloat = 1e-5
    seconds: float = 0
    #: What the estimate says of a point, whatever it takes.
    estimated_seconds: float = 0.01
    #: Makes a task differ from those of other tests. If it is a folder, a task logs its start
    #: there, and the files `hold-X`, `fail-X`, `bug-X`, `warn-X` and `crash-X` steer the task at
    #: packing fraction X (or X-SEED, or `all`).
    tag: str = ""

    def variables(self):
        return state_variables(self.host, self.tracer)

    def tasks(self, point):
        shared = self.model_dump(include={"q", "t_max", "seconds", "tag"})
        if self.host.names:
            shared |= {"species": self.host.names, "tracer_v0": point["tracer_v0"]}
        return [
            Task("toy", shared | {"host": {name: point[name] for name in self.host.variables()}})
        ]

    @staticmethod
    def run(parameters, context):
        name = str(parameters["host"]["packing_fraction"])
        name += f"-{parameters['seed']}" if "seed" in parameters else ""
        folder = Path(parameters["tag"] or "/nowhere")

        def told(what):
            return any((folder / f"{what}-{which}").exists() for which in (name, "all"))

        first = int(context.load_checkpoint() or 0)
        if folder.is_dir():
            with (folder / "log").open("a") as log:
                log.write(f"{name} {os.getpid()} {first}\n")
        while told("hold"):
            context.progress(0)
            time.sleep(TICK)
        if told("crash"):
            os.kill(os.getpid(), signal.SIGKILL)
        if told("fail"):
            raise NumericalError("it was told to fail")
        if told("bug"):
            raise ValueError("it was told to have a bug")
        ticks = round(parameters["seconds"] / TICK)
        for tick in range(first, ticks):
            time.sleep(TICK)
            context.progress((tick + 1) / ticks)
            if context.checkpoint_due():
                context.save_checkpoint(b"%d" % (tick + 1))
        return with_findings(values(parameters), [WARNING] if told("warn") else [])

    def check_modelled(self):
        """A toy takes any state variable."""

    def cost(self, point):
        return Cost(self.estimated_seconds, stored_share=1.0)

    def blank(self):
        some = values(self.tasks(next(self.points()))[0].parameters)
        missing = {"c": complex(np.nan, np.nan), "f": np.nan, "O": results.MISSING}
        return some.copy(
            data={name: np.full_like(one, missing[one.dtype.kind]) for name, one in some.items()}
        )


class ToyMeanSpec(ToySpec):
    """Several `toy` tasks a point, and their mean."""

    reduces: ClassVar[bool] = True

    kind: Literal["toy-mean"] = "toy-mean"
    seeds: PositiveInt = 3

    def tasks_per_point(self):
        return self.seeds

    def tasks(self, point):
        (task,) = super().tasks(point)
        return [Task("toy", task.parameters | {"seed": seed}) for seed in range(self.seeds)]

    def reduce(self, point, parts, context):
        parts = list(parts)
        mean = np.mean([part.diffusion.item() for part in parts])
        return parts[0].assign(diffusion=parts[0].diffusion.copy(data=mean))


class ToyNumberSpec(ToySpec):
    """As little as a task can be."""

    kind: Literal["toy-number"] = "toy-number"

    def tasks(self, point):
        return [Task("toy-number", point | {"seconds": self.seconds})]

    @staticmethod
    def run(parameters, context):
        time.sleep(parameters["seconds"])
        return results.dataset(["diffusion"], {}, {"diffusion": float(parameters["v0"])})

    def blank(self):
        return results.dataset(["diffusion"], {})


TOYS = {"toy": ToySpec, "toy-mean": ToyMeanSpec, "toy-number": ToyNumberSpec}


def dask_setup(worker):
    KINDS.update(TOYS)


if __name__ == "__main__":
    from abpmct_service.cli import main

    KINDS.update(TOYS)
    main()
