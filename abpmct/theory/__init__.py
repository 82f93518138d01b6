"""The mode-coupling theory for active Brownian disks."""
