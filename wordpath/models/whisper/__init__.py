"""OpenAI's Whisper: importing it as ONNX, and reading and scoring text with it."""
