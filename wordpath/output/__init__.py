"""Results written as text, JSON, subtitles, CTM and TextGrid."""
