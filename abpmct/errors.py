"""The exceptions and warnings of the library.

Only an `InputError` or a `NumericalError` is ever turned into a message for a user. Any other
exception is a bug, and keeps its traceback.
"""

from collections.abc import Iterable


class InputError(ValueError):
    """An argument, a job or a file cannot be used. The message says why, and what to change."""


class SpecError(InputError):
    """A job was refused before any work started. `problems` holds (field, message) pairs."""

    def __init__(self, problems: Iterable[tuple[str, str]]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{field}: {text}" if field else text for field, text in self.problems)


class NumericalError(ArithmeticError, RuntimeError, ValueError):
    """A computation on sound input found no answer. Programs may catch it by any of its bases."""


class ResultWarning(UserWarning):
    """Part of a result is missing or doubtful. `abpmct.findings` lists the same as a table."""
