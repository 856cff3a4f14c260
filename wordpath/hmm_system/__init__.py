"""The parts of an HMM system that graphs and models share: phones, tree and transition model."""
