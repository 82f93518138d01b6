"""The exceptions and warnings of the library."""

from collections.abc import Iterable


class SpecError(ValueError):
    """A job was refused before any work started. `problems` holds (field, message) pairs."""

    def __init__(self, problems: Iterable[tuple[str, str]]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{field}: {text}" if field else text for field, text in self.problems)


class ResultWarning(UserWarning):
    """Part of a result is missing or doubtful. The same text is in `result.attrs["warnings"]`."""
