"""The file formats of n-gram language models."""
