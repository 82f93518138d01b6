"""The sections that several kinds of job share: host, tracer, structure and calibration."""
