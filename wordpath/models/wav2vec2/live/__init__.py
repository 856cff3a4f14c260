"""Scoring live audio with a wav2vec2 model, which was trained on whole utterances."""
