"""The frame-synchronous token-passing search."""
