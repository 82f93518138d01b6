"""Static structure factors: the input of the theory."""
