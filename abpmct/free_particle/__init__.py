"""One active Brownian particle on its own, which can be solved exactly."""
