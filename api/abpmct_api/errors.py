"""What the client raises, beside `abpmct.SpecError` for bad input."""

from abpmct_api.schemas import JobInfo


class ServiceError(RuntimeError):
    """The service refused with the HTTP `status`, or could not be reached (`status` is None).

    If it was only busy, `retry_after` is the seconds after which to try again.
    """

    def __init__(
        self, message: str, status: int | None = None, retry_after: int | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after


class JobFailed(RuntimeError):
    """The job was cancelled, or delivered no point. `info` is its last state."""

    def __init__(self, info: JobInfo) -> None:
        super().__init__(info)
        self.info = info

    def __str__(self) -> str:
        if self.info.status == "cancelled":
            return f"job {self.info.id} was cancelled"
        reasons = dict.fromkeys(failure.error for failure in self.info.failures)
        return f"job {self.info.id} failed: {'; '.join(list(reasons)[:3])}"
