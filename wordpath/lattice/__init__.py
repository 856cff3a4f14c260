"""Lattices, whether from the search or from dense intersection, and the algorithms on them."""
