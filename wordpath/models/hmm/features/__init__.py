"""The features of HMM models: cepstra, their normalization and their transforms."""
