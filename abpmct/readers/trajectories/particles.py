"""The particles of a trajectory: their numbers, types and sizes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.tables import label_text
from abpmct.readers.text import decoded
from abpmct.readers.trajectories.source import Record, naturally


class Newcomer(Exception):
    """A frame has a particle that was not counted."""


@dataclass(frozen=True)
class Particles:
    """Each as it first appears, in the order of the file's ids."""

    ids: np.ndarray
    types: np.ndarray | None
    diameters: np.ndarray | None

    @classmethod
    def count(cls, records: Iterable[Record]) -> Self:
        known: set[float] = set()
        parts = []
        for record in records:
            ids = _ids(record)
            if known and record.ids is None and len(ids) != len(known):
                raise InputError(
                    f"{record.place}: the number of particles changes from {len(known)} to "
                    f"{len(ids)}, and without ids one cannot tell which is which. Save ids, or "
                    "choose a part of the run with first_step and last_step"
                )
            if not known.issuperset(listed := ids.tolist()):
                new = np.array([one not in known for one in listed])
                known.update(listed)
                own = (ids, record.types, record.diameters)
                parts.append([None if values is None else values[new] for values in own])
        found, types, diameters = (
            None if column[0] is None else np.concatenate(column)
            for column in zip(*parts, strict=True)
        )
        assert found is not None
        ids, order = np.unique(found, return_index=True)
        return cls(ids, *(None if one is None else one[order] for one in (types, diameters)))

    def find(self, record: Record) -> tuple[np.ndarray | slice, np.ndarray | slice]:
        """The order that sorts a record's particles, and their numbers then."""
        everyone = slice(None)
        if record.ids is None or np.array_equal(record.ids, self.ids):
            return everyone, everyone
        ids = record.ids[order := np.argsort(record.ids)]
        if (twice := ids[1:] == ids[:-1]).any():
            raise InputError(f"{record.place}: the id {ids[1:][twice][0]:.15g} comes twice")
        numbers = self.ids.searchsorted(ids)
        if (self.ids.take(numbers, mode="clip") != ids).any():
            raise Newcomer
        return order, everyone if len(ids) == len(self.ids) else numbers

    def by_type(self, names: Sequence[str] | None) -> dict[str, np.ndarray]:
        """The numbers of each type's particles. `names` are those that the types index."""
        if self.types is None:
            return {}
        found: dict[str, np.ndarray] = {}
        labels = self.types if self.types.dtype.kind != "O" else self.types.astype(str)
        types, kinds = np.unique(labels, return_inverse=True)
        members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        for label, numbers in zip(types.tolist(), members, strict=True):
            if names is not None and 0 <= label < len(names):
                name = names[label]
            else:
                text = decoded(label) if isinstance(label, bytes) else str(label)
                name = label_text(text) or text
            found[name] = np.union1d(found[name], numbers) if name in found else numbers
        return found if names is not None else {k: found[k] for k in sorted(found, key=naturally)}


def _ids(record: Record) -> np.ndarray:
    return np.arange(record.position.shape[1]) if record.ids is None else record.ids
