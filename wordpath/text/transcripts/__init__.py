"""Transcripts as people have them: subtitles, and text with labels and markup."""
