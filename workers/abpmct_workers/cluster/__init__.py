"""The Dask cluster that runs the tasks: embedded, on a given scheduler, or through SLURM."""
