"""The models that score frames."""
