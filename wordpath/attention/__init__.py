"""The one driver of an attention model such as Whisper, whether it refines or is the model."""
