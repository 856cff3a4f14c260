"""Token passing through a graph, with the scores of a neural transducer."""
