"""Obey voice commands, such as "turn on the kitchen lights" or "set a timer for ten minutes"."""

import contextlib
import queue

import sounddevice

import wordpath

GRAMMAR = f"""
#JSGF V1.0;
grammar home;
public <command> = [please] (<lights> {{intent=lights}} | <timer> {{intent=timer}});
<lights> = (turn | switch) (on | off) {{state}} the (kitchen | bedroom | hall) {{room}} lights;
<timer> = set a timer for <number> {{amount}} (seconds {{scale=1}} | minutes {{scale=60}});
<number> = {" | ".join(str(number) for number in range(2, 91))};
"""


def obey(result: wordpath.Result) -> str:
    match result.slots:
        case {"intent": "lights", "state": state, "room": room}:
            return f"The {room} lights are {state}."
        case {"intent": "timer", "amount": amount, "scale": scale}:
            return f"Timer set for {int(amount) * int(scale)} seconds."
    return "That is not a command."


sample_rate = sounddevice.query_devices(kind="input")["default_samplerate"]
stream = wordpath.Recognizer().stream(sample_rate, grammar=GRAMMAR, partials=False)
blocks = queue.Queue()  # the audio callback must not wait for decoding

with (
    sounddevice.InputStream(sample_rate, channels=1, callback=lambda x, *_: blocks.put(x.copy())),
    contextlib.suppress(KeyboardInterrupt),
):
    print("Listening. Ctrl-C stops.", flush=True)
    while True:
        for result in stream.accept(blocks.get()):
            print(obey(result), flush=True)
