"""Scores and a graph to words. Private: `wordpath.Decoder` is its public face."""
