"""The passes that turn an utterance's audio into partial and final results."""
