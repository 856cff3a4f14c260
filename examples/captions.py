"""Show live captions from the microphone. Words that may still change are dimmed."""

import queue
import shutil

import numpy as np
import sounddevice

import wordpath

CLEAR_LINE, DIM, PLAIN = "\r\x1b[K", "\x1b[2m", "\x1b[0m"


def show(results: list[wordpath.Result]) -> None:
    for result in results:
        if result.is_final:
            print(f"{CLEAR_LINE}{result.words[0].start:6.1f} s  {result.text}", flush=True)
        else:
            latest = result.words[-(shutil.get_terminal_size().columns // 9) :]
            line = " ".join(x.word if x.stable else DIM + x.word + PLAIN for x in latest)
            print(CLEAR_LINE + line, end="", flush=True)


sample_rate = sounddevice.query_devices(kind="input")["default_samplerate"]
stream = wordpath.Recognizer().stream(sample_rate)
blocks = queue.Queue()  # the audio callback must not wait for decoding

with sounddevice.InputStream(sample_rate, channels=1, callback=lambda x, *_: blocks.put(x.copy())):
    print("Listening. Ctrl-C stops.", flush=True)
    try:
        while True:
            waiting = [blocks.get() for _ in range(max(blocks.qsize(), 1))]
            show(stream.accept(np.concatenate(waiting)))
    except KeyboardInterrupt:
        show(stream.finish())
