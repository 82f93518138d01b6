"""The Dask cluster that runs the tasks: embedded, on a given scheduler, or through SLURM."""

from typing import TYPE_CHECKING, Any

from abpmct_workers.cluster.settings import ClusterSettings

if TYPE_CHECKING:
    from abpmct_workers.cluster.connection import Cluster, WorkerReport

__all__ = ["Cluster", "ClusterSettings", "WorkerReport"]


def __getattr__(name: str) -> Any:
    # These bring in the physics, which would double the start-up time of `abpmct worker`.
    if name not in __all__:
        raise AttributeError(name)
    from abpmct_workers.cluster import connection

    return getattr(connection, name)
