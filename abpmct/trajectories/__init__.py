"""`abpmct.measure`. It is no job, as files are read where they are, but it gives a job's result."""
