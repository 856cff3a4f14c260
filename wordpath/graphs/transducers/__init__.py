"""Transducers with symbol tables: their operations, files and pictures."""
