"""The voice activity detector, which is Silero VAD."""
