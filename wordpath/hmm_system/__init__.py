"""What graphs and models both know of an HMM system: its phones, tree and transitions."""
