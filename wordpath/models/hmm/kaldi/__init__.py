"""Importing a model that Kaldi trained."""
