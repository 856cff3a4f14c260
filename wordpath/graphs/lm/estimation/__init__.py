"""Making n-gram models: training them on text, mixing them and pruning them."""
