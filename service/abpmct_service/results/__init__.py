"""Reading a job's result from the store: as a view, in slices, and as a Zarr store."""
