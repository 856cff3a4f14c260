"""Kaldi's nnet3 networks, which include chain models and all of Vosk's."""
