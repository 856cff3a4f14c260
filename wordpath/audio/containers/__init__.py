"""Media files as FFmpeg's libraries see them: their streams, tracks, frames and clocks."""
