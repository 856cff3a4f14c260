"""Attention models."""
