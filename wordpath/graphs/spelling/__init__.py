"""Turning written words into arcs over a CTC model's tokens."""
