"""What runs on the cluster: one task, its store, and starting the cluster."""
