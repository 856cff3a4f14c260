"""Graphs for HMM models, by Kaldi's recipes: HCLG, and training graphs."""
