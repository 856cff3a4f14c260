"""Synthesises wordpath/cli/demo.flac. Needs `pip install piper-tts`."""

from pathlib import Path

import av
import numpy as np
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice

VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
TEXT = "Welcome. This short recording shows how speech becomes words on your own computer."

hf_hub_download("rhasspy/piper-voices", f"{VOICE}.json")
voice = PiperVoice.load(hf_hub_download("rhasspy/piper-voices", VOICE))
speech = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(TEXT)])
samples = np.pad(soxr.resample(speech, voice.config.sample_rate, 16000), 4000)
frame = av.AudioFrame.from_ndarray((samples[None] * 20000).astype(np.int16), "s16", "mono")
frame.sample_rate = 16000
with av.open(str(Path(__file__).parents[1] / "wordpath/cli/demo.flac"), "w") as container:
    stream = container.add_stream("flac", 16000, layout="mono")
    container.mux([*stream.encode(frame), *stream.encode(None)])
