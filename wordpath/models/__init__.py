"""Acoustic models, which turn samples into scores.

This package is private. Programs reach a model through `Recognizer.model`.
"""

import os

# onnxruntime reports its use to Microsoft unless this is set before it is loaded.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
