"""The server: Vosk's websocket protocol, OpenAI's transcription API, and a captions page."""
