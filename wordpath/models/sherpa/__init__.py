"""CTC models over filterbank features, exported in the conventions of sherpa-onnx."""
