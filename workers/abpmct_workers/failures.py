"""What a user is told of an exception: its own message, or that it is a bug."""

import traceback

from abpmct.errors import InputError, NumericalError


def explain(error: Exception) -> tuple[str, str | None]:
    """A message for the user and, for a bug, the traceback that the caller must log."""
    if isinstance(error, InputError | NumericalError):
        return str(error), None
    summary = f"{type(error).__name__}: {error}"
    if isinstance(error, OSError | MemoryError):
        return summary, None
    message = (
        f"this is a bug in abpmct ({summary:.300}). Please report it with its traceback, which "
        "is in the service's log, or on the terminal of `abpmct run`"
    )
    return message, "".join(traceback.format_exception(error))
