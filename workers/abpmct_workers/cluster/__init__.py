"""The Dask cluster that runs the tasks: embedded, on a given scheduler, or through SLURM."""

from abpmct_workers.cluster.admission import WorkerReport
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.settings import ClusterSettings

__all__ = ["Cluster", "ClusterSettings", "WorkerReport"]
