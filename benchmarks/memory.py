"""Resident memory over an hour of speech, on Linux: `memory.py file` or `memory.py live`."""

import sys
import tempfile
import wave

import numpy as np
from common import clips, measure_process, resident_megabytes

import wordpath

chapters = (np.concatenate([clip.samples for clip in clips("long")]) * 32767).astype("<i2")
recognizer = wordpath.Recognizer(threads=1)  # also fills the cache

if sys.argv[1] == "file":
    with tempfile.NamedTemporaryFile(suffix=".wav") as file:
        with wave.open(file.name, "wb") as writer:
            writer.setparams((1, 2, 16000, 0, "NONE", ""))
            writer.writeframes(np.resize(chapters, 3600 * 16000).tobytes())
        _, peak = measure_process(sys.executable, "-m", "wordpath", "transcribe", file.name)
    print(f"peak for a one-hour file: {peak:.0f} MB")
else:
    stream, resident = recognizer.stream(), {}
    for minute in range(1, 61):
        for start in range((minute - 1) * 960_000, minute * 960_000, 1600):
            stream.accept(chapters.take(range(start, start + 1600), mode="wrap"))
        resident[minute] = resident_megabytes()
    print("MB by minute:", {minute: round(resident[minute]) for minute in range(5, 61, 5)})
    print(f"growth from minute 5 to minute 60: {resident[60] - resident[5]:.1f} MB")
