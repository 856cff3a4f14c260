"""Print finals from the microphone in an asyncio program, whose event loop never waits for them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from itertools import count

import numpy as np
import sounddevice

import wordpath


async def microphone(sample_rate: float) -> AsyncIterator[np.ndarray]:
    """Yield all the audio that has arrived since the last block was asked for."""
    loop, blocks = asyncio.get_running_loop(), asyncio.Queue[np.ndarray]()

    def queue(block: np.ndarray, *_: object) -> None:  # This runs on PortAudio's thread.
        loop.call_soon_threadsafe(blocks.put_nowait, block.copy())

    with sounddevice.InputStream(sample_rate, channels=1, callback=queue):
        print("Listening. Ctrl-C stops.", flush=True)
        while True:
            yield np.concatenate([await blocks.get() for _ in range(max(blocks.qsize(), 1))])


async def caption() -> None:
    sample_rate = sounddevice.query_devices(kind="input")["default_samplerate"]
    # If this task is cancelled, leaving `with` also stops the call that is on the other thread.
    with await asyncio.to_thread(wordpath.Recognizer) as recognizer:
        stream = await asyncio.to_thread(recognizer.stream, sample_rate, partials=False)
        async with aclosing(microphone(sample_rate)) as blocks:
            async for samples in blocks:
                for final in await asyncio.to_thread(stream.accept, samples):
                    print(final.text, flush=True)


async def count_seconds() -> None:
    """Stand for the rest of the program."""
    for seconds in count(step=5):
        print(f"[{seconds} s]", flush=True)
        await asyncio.sleep(5)


async def main() -> None:
    await asyncio.gather(caption(), count_seconds())


with suppress(KeyboardInterrupt):
    asyncio.run(main())
