"""The raw rows of a table: which are left out, and which are refused."""

import numpy as np


class Rows:
    """Raw rows, which remember where they came from."""

    def __init__(self, q: np.ndarray, values: np.ndarray, places: np.ndarray, symbol: str) -> None:
        self.q, self.values, self.places, self.symbol = q + 0.0, values + 0.0, places, symbol
        self.warnings: list[str] = []

    def _keep(self, which: np.ndarray) -> None:
        self.q, self.values, self.places = self.q[which], self.values[which], self.places[which]

    def leave_out(self, which: np.ndarray, reason: str) -> None:
        if count := int(which.sum()):
            rows = zip(self.places[which][:12], self.q[which], strict=False)
            named = ", ".join(f"{place} (q = {q:g})" for place, q in rows)
            more = f" and {count - 12} more" * (count > 12)
            self.warnings.append(f"left out for {reason}: {named}{more}")
            self._keep(~which)

    def refuse(self, which: np.ndarray, reason: str) -> None:
        if count := int(which.sum()):
            first, more = which.argmax(), f" ({count} rows are like this)" * (count > 1)
            raise ValueError(
                f"{self.places[first]} has {self.symbol} = {self.values[first]:g} at "
                f"q = {self.q[first]:g}{more}: {reason}"
            )

    def sort(self) -> None:
        """By wave number, without rows that merely repeat another."""
        self._keep(np.argsort(self.q, kind="stable"))
        repeated = np.diff(self.q, prepend=-1) == 0
        conflict = repeated & (self.values != np.roll(self.values, 1))
        if conflict.any():
            other = self.places[conflict.argmax() - 1]
            self.refuse(conflict, f"{other} has another value there; keep one row for each q")
        self._keep(~repeated)
