"""Finding who said each word, by the voice or by the channel."""
