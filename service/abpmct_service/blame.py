"""Which tasks keep losing their workers, and when that is the task's own fault."""

from collections.abc import Iterable

from abpmct_service.attempts import Attempt


class Blame:
    """`key in blame` if a task is under suspicion. It then has a worker to itself."""

    def __init__(self) -> None:
        #: For a task's key: its mishaps in a row, and how far it had been saved.
        self._counts: dict[str, tuple[int, float]] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._counts

    def suspect(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._counts.setdefault(key, (0, 0.0))

    def count(self, attempt: Attempt) -> int:
        """Note a mishap, and give the number of those in a row."""
        count, saved = self._counts.get(attempt.key, (0, 0.0))
        # A long run that gets further each time is the victim of time limits, not the culprit.
        count = 1 if attempt.saved > saved else count + 1
        self._counts[attempt.key] = count, max(saved, attempt.saved)
        return count

    def clear(self, key: str) -> None:
        self._counts.pop(key, None)
