"""The conversion of written words into arcs over a CTC model's tokens."""
