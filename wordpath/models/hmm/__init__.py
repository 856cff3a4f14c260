"""HMM acoustic models: their features, their importers, and scoring."""
