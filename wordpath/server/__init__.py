"""`wordpath serve`: Vosk's websocket protocol, OpenAI's transcriptions, and a captions page."""
