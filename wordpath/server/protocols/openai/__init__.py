"""OpenAI's API: uploads to transcribe or translate, and Realtime transcription."""
