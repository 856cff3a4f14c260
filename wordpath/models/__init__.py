"""Samples to scores. Private: programs reach a model through `Recognizer.model`."""
