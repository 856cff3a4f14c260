"""N-gram models: reading, writing, estimating, pruning, mixing and scoring."""
