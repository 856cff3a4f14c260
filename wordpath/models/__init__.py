"""Samples to scores. Private: programs reach a model through `Recognizer.model`."""

import os

# onnxruntime reports its use to Microsoft unless this is set before it is loaded.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
