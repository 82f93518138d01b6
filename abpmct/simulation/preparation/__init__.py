"""The start of a run: which disks it has, their first packing, and the swaps that mix them."""
