"""Forced alignment, which finds when each word of a known text is said."""
