"""Setting Whisper's reading of a passage beside the search's, and measuring where they differ."""
