"""The engine that joins a model to a graph, and what loads it."""
