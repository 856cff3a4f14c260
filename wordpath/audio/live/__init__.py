"""Live audio from a microphone or a pipe."""
