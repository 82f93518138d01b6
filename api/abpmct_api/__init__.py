"""The wire: job and status schemas, and the Python client."""
