"""Hotwords and grammars for HMM models, compiled for one call."""
