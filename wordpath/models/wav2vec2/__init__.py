"""Hugging Face models of the wav2vec2 family: checkpoints, and optimum's exports."""
