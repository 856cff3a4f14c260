"""Lexicons: reading them, making them, and matching them to a language model."""
