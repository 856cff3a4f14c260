"""Batch processing: finding recordings, running a job on them, and writing their results."""
