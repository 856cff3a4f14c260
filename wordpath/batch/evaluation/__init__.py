"""Measuring and lowering the word error rate on recordings with known text."""
