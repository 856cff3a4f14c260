"""Graphs that are compiled ahead of time and stored."""
