"""The blocks of time within one seed, whose scatter tells its errors."""

from typing import Any

import numpy as np

from abpmct.measurement.observables.base import Arrays, Observable
from abpmct.measurement.standard_errors import TIME_BLOCKS
from abpmct.simulation.plan import Plan, static_steps, switch_ons


class BlockEnds:
    """Some sums as they were at the end of each block, by a clock that runs to `least` or beyond.

    That makes `count` blocks. Whenever a run has gone on for twice as many, they merge in pairs.
    """

    def __init__(self, least: int, count: int) -> None:
        self.least, self.count, self.stride = least, count, 1
        self.sums: list[Arrays] = []

    @property
    def next_end(self) -> int:
        return self.least * self.stride * (len(self.sums) + 1) // self.count

    def add(self, sums: Arrays) -> None:
        self.sums.append(sums)
        if len(self.sums) == 2 * self.count:
            self.sums, self.stride = self.sums[1::2], 2 * self.stride

    def without_each(self, whole: Arrays, clock: int) -> list[Arrays]:
        """The sums without each block in turn. A rest of under half a block joins the last."""
        blocks = round(clock * self.count / (self.least * self.stride))
        ends = [dict.fromkeys(whole, 0.0), *self.sums[: blocks - 1], whole]
        return [
            {key: whole[key] - ends[k + 1][key] + ends[k][key] for key in whole}
            for k in range(blocks)
        ]


class RunBlocks:
    """The blocks of a run. In a transient one, the correlators' blocks are whole switch-ons."""

    def __init__(self, plan: Plan, observables: list[Observable]) -> None:
        steps = static_steps(plan)
        self.switch_ons = switch_ons(plan) if plan.transient else 0
        count = min(TIME_BLOCKS, steps, self.switch_ons or TIME_BLOCKS)
        self.observables = observables
        self.by_step = BlockEnds(steps, count)
        self.by_switch_on = BlockEnds(self.switch_ons, count)
        self.switched_on = 0
        #: False if the measurement was begun by a release that kept no blocks.
        self.complete = True

    def _sums(self, by_step: bool) -> dict[str, Any]:
        return {
            f"{one.name}.{key}": total
            for one in self.observables
            if by_step == (one.static or not self.switch_ons)
            for key, total in one.totals().items()
        }

    def _static_sums(self, steps: int, virial: float) -> dict[str, Any]:
        return {**self._sums(True), "steps": steps, "virial": virial}

    def wait(self, steps: int) -> int | None:
        """The steps from now to the end of the block."""
        return self.by_step.next_end - steps if self.complete else None

    def after_step(self, steps: int, virial: float) -> None:
        """Single frames have been measured for so many steps, with this sum of the virial."""
        if self.complete and steps == self.by_step.next_end:
            self.by_step.add(self._static_sums(steps, virial))

    def after_switch_on(self) -> None:
        self.switched_on += 1
        if self.complete and self.switched_on == self.by_switch_on.next_end:
            self.by_switch_on.add(self._sums(False))

    def without_each(self, steps: int, virial: float) -> list[tuple[list[Arrays], float]]:
        """The observables' sums and the virial of a step, without each block in turn."""
        if not self.complete or self.by_step.count < 2:
            return []
        whole = self._static_sums(steps, virial)
        parts = self.by_step.without_each(whole, steps)
        if self.switch_ons:
            others = self.by_switch_on.without_each(self._sums(False), self.switch_ons)
            parts = [{**one, **other} for one, other in zip(parts, others, strict=True)]
        return [
            (
                [{key: part[f"{one.name}.{key}"] for key in one.sums} for one in self.observables],
                float(part["virial"] / part["steps"]),
            )
            for part in parts
        ]

    def _series(self) -> dict[str, BlockEnds]:
        return {"blocks.by_step.": self.by_step, "blocks.by_switch_on.": self.by_switch_on}

    def state(self) -> dict[str, Any]:
        """Give plain arrays for a checkpoint."""
        state: dict[str, Any] = {
            "blocks.progress": [self.complete, self.by_step.stride, self.switched_on]
        }
        for prefix, ends in self._series().items():
            for key in ends.sums[0] if ends.sums else ():
                state[prefix + key] = np.array([sums[key] for sums in ends.sums])
        return state

    def restore(self, state: Arrays) -> None:
        """Read a checkpoint, after the observables have done so."""
        if "blocks.progress" not in state:
            measured = (sums.any() for one in self.observables for sums in one.sums.values())
            self.complete = not any(measured)
            return
        complete, self.by_step.stride, self.switched_on = state["blocks.progress"].tolist()
        self.complete = bool(complete)
        for prefix, ends in self._series().items():
            own = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
            ends.sums = [
                dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)
            ]
