"""The graph types that the search reads. Nothing here builds a graph from source files."""
