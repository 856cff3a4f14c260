"""Writing, storing and running ONNX networks."""
