"""Conversion of audio from files, microphones, arrays and pipes to mono 16 kHz samples."""
