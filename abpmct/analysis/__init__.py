"""What is done with results: fits, calibration and comparison."""
