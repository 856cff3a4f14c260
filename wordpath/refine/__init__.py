"""Refining the graph search's words with Whisper, where each model checks the other."""
