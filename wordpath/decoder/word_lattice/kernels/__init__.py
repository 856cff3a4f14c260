"""The inner loops that build a word lattice, which numba compiles."""
