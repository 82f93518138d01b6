"""The compiled steps of event-driven Brownian dynamics. They know only arrays of disks."""
