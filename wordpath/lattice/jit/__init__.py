"""Compiling inner loops with numba."""
