"""Synthesises the two clips that the project ships. Needs `pip install piper-tts`."""

import numpy as np
import soxr
from helpers import DEMO, FIXTURES, write_audio
from huggingface_hub import hf_hub_download
from piper import PiperVoice

VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
CLIPS = {
    DEMO: "Welcome. This short recording shows how speech becomes text on your own computer.",
    FIXTURES / "set-a-timer.flac": "Set a timer for ten minutes.",
}

hf_hub_download("rhasspy/piper-voices", f"{VOICE}.json")
voice = PiperVoice.load(hf_hub_download("rhasspy/piper-voices", VOICE))
for path, text in CLIPS.items():
    if not path.exists():  # synthesis is random, and the tests rely on the clips as they are
        speech = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(text)])
        samples = np.pad(soxr.resample(speech, voice.config.sample_rate, 16000), 4000)
        write_audio(path, 0.6 * samples, codec="flac")
