"""Neural transducers: Zipformer, and the RNN-T and TDT models of NeMo."""
