"""Errors, files, the cache and progress reports, which every other package uses."""
