"""Files, microphones, arrays and pipes to mono 16 kHz samples. Private."""
