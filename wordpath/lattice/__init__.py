"""Lattices: from the search or from dense intersection, and what is computed on them."""
