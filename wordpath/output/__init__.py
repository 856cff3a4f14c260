"""Results written as text, transcripts, JSON, subtitles, CTM, RTTM and TextGrid."""
