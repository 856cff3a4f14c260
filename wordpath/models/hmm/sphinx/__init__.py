"""Importing a CMU Sphinx model."""
