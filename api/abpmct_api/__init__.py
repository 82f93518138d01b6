"""The wire: job and status schemas, and the Python client.

The names listed in `__all__` and the models in `abpmct_api.schemas` are the public interface.
"""

from abpmct.jobs.specfile import read_spec
from abpmct_api.client import Client, Job, JobFailed
from abpmct_api.connection import ServiceError

__all__ = ["Client", "Job", "JobFailed", "ServiceError", "read_spec"]
