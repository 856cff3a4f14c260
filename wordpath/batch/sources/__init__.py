"""Finding the recordings of a batch in folders, manifests and Kaldi data directories."""
