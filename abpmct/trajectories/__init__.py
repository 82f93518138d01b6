"""`measure` and `write_gsd`. They read and write files where those are, and so are no jobs."""
