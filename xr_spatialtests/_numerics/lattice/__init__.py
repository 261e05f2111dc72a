"""The mathematics of the lattice tests. The first axis of every array counts the slices."""
