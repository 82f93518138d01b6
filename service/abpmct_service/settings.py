"""How a service is set up. Each setting is also an environment variable, `ABPMCT_<NAME>`."""

from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from abpmct.errors import InputError
from abpmct_workers.store import Store


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ABPMCT_", env_ignore_empty=True, frozen=True)

    data_dir: Path
    store: str | None = Field(None, description="A folder or an S3 URL; default: data_dir/store")
    workers: int | None = None
    scheduler: str | None = None
    slurm: Path | None = None
    tls_dir: Path | None = None

    resume: bool = Field(True, description="Go on unasked with the jobs that are unfinished")
    warm_up: bool = Field(True, description="Have each new worker load the solver at once")
    checkpoint_seconds: float = Field(60.0, gt=0)
    max_crashes: int = Field(5, ge=1, description="Dead workers after which a task fails")
    max_request_bytes: int = Field(16 * 2**20, gt=0)
    max_slice_bytes: int = Field(256 * 2**20, ge=16 * 2**20, description="For netCDF and npy")
    max_file_bytes: int = Field(4 * 2**30, gt=0, description="For a whole result, uncompressed")
    max_text_values: int = Field(1_000_000, gt=0, description="For JSON and CSV")
    request_memory: int | None = Field(None, ge=128 * 2**20, description="Of all requests at once")

    # For each user, unless `abpmct user limit` gives them their own.
    max_queued_tasks: int = Field(1_000_000, ge=1)
    max_running_tasks: int = Field(10_000, ge=1)
    max_requests_per_second: float = Field(1000.0, gt=0, allow_inf_nan=False)

    @property
    def budget(self) -> int:
        """The bytes for all requests. The default, 768 MiB, fits the largest that is allowed."""
        needs = 48 * self.max_request_bytes, 3 * self.max_slice_bytes, 768 * self.max_text_values
        return self.request_memory or max(needs)

    def open_store(self) -> Store:
        where = self.store or str(self.data_dir / "store")
        return Store(
            where.rstrip("/") if "://" in where else str(Path(where).expanduser().resolve())
        )


def read_settings(**given: Any) -> ServiceSettings:
    """Settings from these values and the environment. A bad one raises `InputError`."""
    try:
        return ServiceSettings(**given)
    except ValidationError as error:
        problems = (f"ABPMCT_{str(one['loc'][0]).upper()}: {one['msg']}" for one in error.errors())
        raise InputError("\n".join(problems)) from None
