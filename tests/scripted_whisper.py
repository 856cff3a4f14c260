"""An attention model that follows a script, for testing the driver and the joint search."""

import re

import numpy as np

_ROOM = 400  # for tokens
_PIECE = re.compile(r" ?[$\w']+| ?[^\w ]")


class ScriptedWhisper:
    """Has a token for each word and mark, and writes the next script for each stretch of audio.

    A script is a text, whose words are then spread evenly, or a list of (word, its start in
    seconds). The script's token costs `doubt`. Any other costs `cost`, and takes its place.
    """

    tokens, frame_seconds, width = ("",) * _ROOM, 0.02, 512

    def __init__(self, *scripts, cost=9.0, doubt=0.05, window_seconds=30):
        self.scripts, self.cost, self.window_seconds = list(scripts), cost, window_seconds
        self.doubt = doubt
        self.pieces, self.heard_seconds, self.contexts = [], [], []

    def tokenize(self, text):
        found = _PIECE.findall(text)
        self.pieces += [piece for piece in dict.fromkeys(found) if piece not in self.pieces]
        return list(map(self.pieces.index, found))

    def token_bytes(self, token):
        return self.pieces[token].encode()

    def encode(self, samples, roughly=False, voice=None):
        self.heard_seconds.append(seconds := len(samples) / 16000)
        if isinstance(script := self.scripts.pop(0) if self.scripts else "", str):
            words = script.split()
            script = [(word, seconds * i / len(words)) for i, word in enumerate(words)]
        timed = [(token, start) for word, start in script for token in self.tokenize(f" {word}")]
        return _Decoder(self, timed, seconds)


class _Decoder:
    language_log_probs, no_speech_prob, most_tokens = {"en": 0.0}, 0.0, 200

    def __init__(self, model, timed, seconds):
        self._model, self._timed, self._seconds = model, timed, seconds

    def scorer(self, request):
        self._model.contexts.append(request.context)
        return self

    def expect(self, prefix, guess=()):
        pass

    def log_probs(self, prefixes):
        rows = np.full((len(prefixes), _ROOM + 1), -np.inf, np.float32)
        rows[:, [*range(len(self._model.pieces)), _ROOM]] = -self._model.cost
        for row, prefix in zip(rows, prefixes, strict=True):
            row[self._next(prefix)[0]] = -self._model.doubt
        return rows

    def attention(self, prefix):
        frames = np.arange(round(self._seconds / 0.02))
        return np.exp(-np.abs(frames - (self._next(prefix)[1] + 0.06) / 0.02) / 3) + 1e-6

    def _next(self, prefix):
        is_over = len(prefix) >= len(self._timed)
        return (_ROOM, self._seconds - 0.06) if is_over else self._timed[len(prefix)]
