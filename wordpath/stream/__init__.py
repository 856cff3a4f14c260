"""Streaming recognition: cutting audio into utterances, and making their partials and finals."""
