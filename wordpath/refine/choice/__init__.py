"""Choosing between the two readings, and saying how sure each chosen word is."""
