"""The memory kernel on a grid of wave numbers, for any table of vertex terms."""
