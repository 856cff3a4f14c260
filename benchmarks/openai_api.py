"""Measures the server through OpenAI's own client.

Usage: openai_api.py [realtime] [detection] [fairness]. Only the last is timed.
"""

import base64
import io
import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from statistics import median

import av
import numpy as np
import openai
import soxr
from common import (
    DATA,
    WORDPATH,
    clips,
    english_words,
    errors,
    on_all_cores,
    pcm,
    server,
    write_wav,
)

FORMATS = {"audio/pcm": ("s16le", 24000), "audio/pcmu": ("mulaw", 8000)}
PAUSE = 32_000


@contextmanager
def client():
    with server() as (_, address):
        yield openai.OpenAI(base_url=f"http://{address}/v1", api_key="none", max_retries=0)


def encoded(samples, name, rate):
    codec = av.CodecContext.create(f"pcm_{name}", "w")
    codec.sample_rate, codec.layout, codec.format = rate, "mono", "s16"
    frame = av.AudioFrame.from_ndarray(
        pcm(soxr.resample(samples, 16000, rate))[None], "s16", "mono"
    )
    frame.sample_rate = rate
    return b"".join(map(bytes, codec.encode(frame)))


def session_text(api, encoding, detection, samples):
    audio = {"format": {"type": encoding}, "turn_detection": detection and {"type": detection}}
    data, texts = encoded(samples, *FORMATS[encoding]), []
    with api.realtime.connect(extra_query={"intent": "transcription"}) as session:
        session.session.update(session={"type": "transcription", "audio": {"input": audio}})
        for first in range(0, len(data), 4800):
            session.input_audio_buffer.append(audio=base64.b64encode(data[first:][:4800]).decode())
        session.input_audio_buffer.commit()
        session.input_audio_buffer.clear()  # Its answer marks the end.
        while (event := session.recv()).type != "input_audio_buffer.cleared":
            texts += [event.transcript] if event.type.endswith("transcription.completed") else []
    return " ".join(texts)


def listened(samples, rate):
    command = [*WORDPATH, "listen", "--stdin", "--sample-rate", str(rate), "--written"]
    data = pcm(soxr.resample(samples, 16000, rate)).tobytes()
    done = subprocess.run(
        [*command, "--format", "json"], input=data, capture_output=True, check=True
    )
    return " ".join(x["text"] for x in map(json.loads, done.stdout.splitlines()) if x["is_final"])


def realtime():
    """Each call is a session of its own, and a run of `listen` of its own."""
    calls = [np.pad(clip.samples, (0, PAUSE)) for clip in clips("phone")]

    def show(title, function):
        count = errors(clips("phone"), on_all_cores(function, calls), english_words).errors
        print(f"| {title} | {count} |", flush=True)

    for rate in (16000, 24000):
        show(f"listen, at {rate} Hz", partial(listened, rate=rate))
    with client() as api:
        for encoding in FORMATS:
            for detection in ("server_vad", "semantic_vad", None):
                show(f"{encoding}, {detection}", partial(session_text, api, encoding, detection))


def detection():
    """Count the uploads, with no language given, whose text is in their own language alone."""
    sets = {f"languages/{x}": x[:2] for x in ("de", "es", "ru", "zh-CN")}
    with client() as api:

        def found(path):
            return [x.code for x in api.audio.transcriptions.create(model="", file=path).languages]

        for name, code in (sets | dict.fromkeys(("commonvoice", "voices", "phone"), "en")).items():
            codes = on_all_cores(found, [DATA / name / clip.name for clip in clips(name)])
            others = [x for x in codes if x != [code]]
            print(f"{name}: {len(codes) - len(others)} of {len(codes)}, and {others}", flush=True)


def fairness():
    """Time an upload of 5 s alone, and then beside two whole interviews."""
    write_wav(short := io.BytesIO(), clips("long")[0].samples[:80_000])

    def seconds(file):
        started = time.perf_counter()
        with suppress(openai.APIError):  # The long ones are cut short when the server stops.
            api.audio.transcriptions.create(model="", file=file)
        return time.perf_counter() - started

    with ThreadPoolExecutor(2) as pool, client() as api:
        alone = median(seconds(short.getvalue()) for _ in range(6))
        long = [pool.submit(seconds, DATA / "interviews" / x.name) for x in clips("interviews")[:2]]
        beside = [time.sleep(2) or seconds(short.getvalue()) for _ in range(8)]
        assert not any(each.done() for each in long)
    print(f"Alone {alone:.2f} s. Beside two: {median(beside):.2f} s, at worst {max(beside):.2f} s.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (realtime, detection, fairness)}
    for part in sys.argv[1:] or parts:
        parts[part]()
