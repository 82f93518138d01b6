"""The wire: job and status schemas, and the Python client.

The names listed in `__all__` and the models in `abpmct_api.schemas` are the public interface.
"""

from abpmct_api.client import Client, Job
from abpmct_api.errors import JobFailed, ServiceError
from abpmct_api.specfile import read_spec

__all__ = ["Client", "Job", "JobFailed", "ServiceError", "read_spec"]
