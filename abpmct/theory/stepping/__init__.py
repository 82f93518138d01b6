"""Time steps for a Mori–Zwanzig equation of matrices, with any memory kernel."""
