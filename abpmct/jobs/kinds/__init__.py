"""The kinds of job, one in each module."""
