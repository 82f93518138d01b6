"""The refusals of the service and its command, each with the HTTP status that a route gives it."""

import math


class Refused(ValueError):
    status = 400


class Unauthorized(Refused):
    status = 401


class Forbidden(Refused):
    status = 403


class NotFound(Refused):
    status = 404


class Conflict(Refused):
    status = 409


class Gone(Refused):
    status = 410


class TooLarge(Refused):
    status = 413


class Busy(Refused):
    """The same request may succeed after `seconds`."""

    status = 503

    def __init__(self, reason: str, seconds: float) -> None:
        self.seconds = max(math.ceil(seconds), 1)
        super().__init__(f"{reason}; try again in {self.seconds} s")


class OverLimit(Busy):
    status = 429
