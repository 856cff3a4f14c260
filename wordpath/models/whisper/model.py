"""Whisper as an acoustic model of its own, which the label-synchronous search drives."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats, Ints
from wordpath.models.interfaces import Model, Prefix, Request
from wordpath.models.runtime import Runtime
from wordpath.models.whisper.network import POSITION_SAMPLES, EncodedAudio, Padding, WhisperNetwork
from wordpath.models.whisper.prompts import first_tokens
from wordpath.models.whisper.vocabulary import Vocabulary, log_softmax
from wordpath.text.tokens.table import gpt2_bytes

# Whisper was trained on windows of 30 s, and loops if its window is cut short. A sample of the
# silent positions, each weighted for those that it stands for, has much the same effect as all.
_PADDING, _ROUGH_PADDING = Padding(whole_seconds=1.0, samples=100), Padding(0.3, 30)
# Audio of this length needs little padding, and its pauses are encoded at half the rate. Shorter
# audio has less context to make up for that, and less time to gain.
_LONG_SECONDS, _PAUSE_PROB = 12.0, 0.5
# These tokens stay in the decoder's cache, which is copied at every step.
_MOST_UNUSED_TOKENS = 32
_LEAST_NO_SPEECH_PROB = 0.1  # A model that gives silence less has not learned that token.


class WhisperModel(Model):
    """A stored Whisper, which has the interface `AttentionScoring`."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        with ThreadPoolExecutor(1) as pool:  # onnxruntime loads without the GIL
            network = pool.submit(WhisperNetwork, folder, header, runtime)
            self.vocabulary = Vocabulary(folder, header)
            self.network = network.result()
        self.token_table, self.hop = self.vocabulary.table, POSITION_SAMPLES
        self.languages = self.vocabulary.languages
        self.window_seconds, self.width = self.network.window_seconds, self.network.width
        # Neither a model that is being imported nor Whisper format 1 has stored sinks.
        self.sinks = tuple(header.get("sink_positions") or self.network.find_sinks())
        self.knows_silence: bool = header.get("knows_silence", True)

    def tells_silence(self) -> bool:
        """Try whether the no-speech token means anything. In large-v3-turbo it is never likely."""
        silence = self.encode(np.zeros(SAMPLE_RATE, np.float32))
        return (silence.no_speech_prob or 0) >= _LEAST_NO_SPEECH_PROB

    def exercise(self, samples: Floats) -> None:
        self.encode(samples)

    def token_bytes(self, token: int) -> bytes:
        return gpt2_bytes(self.token_table.symbols[token])

    def tokenize(self, text: str) -> list[int]:
        return self.vocabulary.tokenize(text)

    def encode(
        self, samples: Floats, roughly: bool = False, voice: Floats | None = None
    ) -> "_Speech":
        is_long = len(samples) >= _LONG_SECONDS * SAMPLE_RATE
        padding = (_ROUGH_PADDING if roughly or is_long else _PADDING)._replace(sinks=self.sinks)
        pauses = _pauses(voice, len(samples)) if is_long and voice is not None else []
        return _Speech(self, self.network.encode(samples, padding, pauses))


def _pauses(voice: Floats, samples: int) -> list[int]:
    """Return the positions that have no voice, given its probability at even steps."""
    count = samples // POSITION_SAMPLES
    own = np.interp(np.linspace(0, len(voice) - 1, count), np.arange(len(voice)), voice)
    return list(np.flatnonzero(own < _PAUSE_PROB))


class _Speech:
    """Encoded audio, with what the decoder says of it before it is told the language."""

    def __init__(self, model: WhisperModel, audio: EncodedAudio) -> None:
        self._model, self._audio = model, audio
        vocabulary, logits = model.vocabulary, self._first_logits(audio)
        self.language_log_probs: Mapping[str, float] = vocabulary.language_log_probs(logits)
        no_speech = log_softmax(logits)[vocabulary.special("nospeech", "nocaptions")]
        self.no_speech_prob: float | None = math.exp(no_speech) if model.knows_silence else None

    def _first_logits(self, audio: EncodedAudio) -> Floats:
        network, start_token = self._model.network, self._model.vocabulary.start_token
        return np.asarray(network.decode(audio, network.no_text, [start_token]).logits[0])

    def language_log_probs_between(
        self, start_seconds: float, end_seconds: float
    ) -> Mapping[str, float]:
        logits = self._first_logits(self._audio.between(start_seconds, end_seconds))
        return self._model.vocabulary.language_log_probs(logits)

    def scorer(self, request: Request) -> "_TextTree":
        model = self._model
        tokens = first_tokens(request, model.vocabulary, model.network.text_positions)
        return _TextTree(model, self._audio, tokens)


class _Node(NamedTuple):
    """A prefix whose keys and values are in the decoder's cache."""

    seen: Ints  # These are the cache positions of the prompt and of the prefix's tokens.
    log_probs: Floats


class _TextTree:
    """Scores prefixes that form a tree. They share one cache, and a mask keeps them apart."""

    def __init__(self, model: WhisperModel, audio: EncodedAudio, prompt: list[int]) -> None:
        self._network, self._vocabulary, self._audio = model.network, model.vocabulary, audio
        self.most_tokens = self._network.text_positions - len(prompt)
        self._is_no_sink = ~np.isin(np.arange(len(audio.heard)), model.sinks)
        logits, self._cache, attention = self._network.decode(audio, self._network.no_text, prompt)
        log_probs = log_softmax(self._vocabulary.text_logits(logits[-1]))
        self._nodes: dict[Prefix, _Node] = {(): _Node(np.arange(len(prompt)), log_probs)}
        self._attention: dict[Prefix, Floats] = {(): attention[-1]}

    def log_probs(self, prefixes: Sequence[Prefix]) -> Floats:
        if any(prefix not in self._nodes for prefix in prefixes):
            self._keep_only_towards(prefixes)
            self._add(prefixes)
        return np.stack([self._nodes[prefix].log_probs for prefix in prefixes])

    def expect(self, prefix: Prefix, guess: Prefix = ()) -> None:
        if prefix[: self.most_tokens] not in self._nodes:
            self._keep_only_towards([prefix])
            self._add([(prefix + guess)[: self.most_tokens]])

    def attention(self, prefix: Prefix) -> Floats:
        return np.asarray(self._attention[prefix] * self._is_no_sink)

    def _add(self, prefixes: Sequence[Prefix]) -> None:
        """Run the decoder once, on the last token of each uncached prefix and ancestor."""
        seen: dict[Prefix, Ints] = {}
        for prefix in prefixes:
            length = len(prefix)
            while prefix[:length] not in self._nodes and prefix[:length] not in seen:
                length -= 1
            for end in range(length, len(prefix)):
                parent = prefix[:end]
                before = seen[parent] if parent in seen else self._nodes[parent].seen
                seen[prefix[: end + 1]] = np.append(before, self._cache.length + len(seen))
        mask = np.zeros((len(seen), self._cache.length + len(seen)), bool)
        for row, places in zip(mask, seen.values(), strict=True):
            row[places] = True
        logits, self._cache, attention = self._network.decode(
            self._audio, self._cache, [x[-1] for x in seen], (mask.sum(axis=1) - 1, mask)
        )
        rows = log_softmax(self._vocabulary.text_logits(logits))
        # Each row is copied, or the one node that survives would keep all the others' rows alive.
        self._nodes.update(zip(seen, map(_Node, seen.values(), map(np.copy, rows)), strict=True))
        self._attention.update(zip(seen, attention, strict=True))

    def _keep_only_towards(self, prefixes: Sequence[Prefix]) -> None:
        """Drop the branches that the search has left, once they are many."""
        if len(self._nodes) <= len(prefixes[0]) + _MOST_UNUSED_TOKENS:
            return
        wanted = {prefix[:end] for prefix in prefixes for end in range(len(prefix) + 1)}
        if len(self._nodes) <= len(wanted) + _MOST_UNUSED_TOKENS:
            return
        nodes = {prefix: node for prefix, node in self._nodes.items() if prefix in wanted}
        kept = np.zeros(self._cache.length, bool)
        kept[np.concatenate([node.seen for node in nodes.values()])] = True
        self._cache, place = self._cache.only(kept), np.cumsum(kept) - 1
        self._nodes = {x: node._replace(seen=place[node.seen]) for x, node in nodes.items()}
