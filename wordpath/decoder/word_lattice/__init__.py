"""Generating a word lattice from a search, rescoring it, and listing its best sentences."""
