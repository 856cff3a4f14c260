"""Static graphs for CTC and attention models: T, L, G, and the recipes TLG and SG."""
