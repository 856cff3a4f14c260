"""Whisper as a second reader: its text for English speech, and its opinion of other texts."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wordpath.base.arrays import Floats
from wordpath.models.onnx.runtime import Runtime
from wordpath.models.whisper.network import (
    FINE_PADDING,
    PADDING,
    EncodedAudio,
    TextCache,
    WhisperNetwork,
)
from wordpath.models.whisper.vocabulary import Vocabulary, log_total

_MOST_BRANCH_TOKENS = 64  # in one call of the decoder, each of which gets a row of logits

# Is given the text so far. Returns a guess at how it goes on, or None to end it there.
Guide = Callable[[str], str | None]


class Transcript(NamedTuple):
    """What Whisper wrote, with all that is needed to score changes to it."""

    tokens: list[int]  # the last is the end of the text
    log_probs: list[float]  # of each token
    audio: EncodedAudio
    cache: TextCache  # of the prompt and of every token but the last
    language_log_probs: Mapping[str, float]  # by code


class Branch(NamedTuple):
    """A text that leaves a transcript after its first `kept` tokens, and goes on with `tokens`."""

    kept: int
    tokens: Sequence[int]


class Whisper:
    """A stored Whisper model. It is immutable, and safe to share between threads."""

    def __init__(self, folder: Path, header: Mapping[str, Any], runtime: Runtime) -> None:
        with ThreadPoolExecutor(1) as pool:  # onnxruntime loads without the GIL
            network = pool.submit(WhisperNetwork, folder, header, runtime)
            self._vocabulary = vocabulary = Vocabulary(folder, header)
            self.network = network.result()
        self.prompt, self.end_token = vocabulary.prompt("en"), vocabulary.end_token
        self.tokenize, self.text = vocabulary.tokenize, vocabulary.text
        self.languages = vocabulary.languages
        self._fine_padding = FINE_PADDING._replace(sinks=header.get("sink_positions", ()))

    def is_name(self, word: str) -> bool:
        """Return whether a word is written with a capital more often than without.

        The tokenizer learned the commonest strings first, so they have fewer and lower tokens.
        """
        capital, lower = (self.tokenize(f" {x}") for x in (word.capitalize(), word.lower()))
        return (len(capital), capital) <= (len(lower), lower) or word.startswith("I'")

    def language_log_probs(self, samples: Floats) -> Mapping[str, float]:
        """Return each language's log-probability, more exactly than a `Transcript` has it."""
        audio = self.network.encode(samples, self._fine_padding)
        [logits] = self.network.decode(audio, self.network.no_text, self.prompt[:1]).logits
        return self._vocabulary.language_log_probs(logits)

    def transcribe(self, samples: Floats, guide: Guide) -> Transcript:
        """Write the likeliest token at each step.

        The guide's guesses save time and never change the text: each call of the decoder checks
        all the tokens of a guess, and keeps those that Whisper would have written anyway.
        """
        audio, cache = self.network.encode(samples, PADDING), self.network.no_text
        most = self.network.text_positions // 2
        tokens: list[int] = []
        log_probs: list[float] = []
        pending = self.prompt
        while tokens[-1:] != [self.end_token]:
            guess = guide(self.text(tokens)) if len(tokens) < most else None
            draft = self.tokenize(guess or "")[: max(most - len(tokens), 0)]
            logits, cache, _ = self.network.decode(audio, cache, [*pending, *draft])
            if not tokens:
                languages = self._vocabulary.language_log_probs(logits[0])
            for row, guessed in zip(logits[len(pending) - 1 :], [*draft, None], strict=True):
                allowed = self._vocabulary.text_logits(row)
                tokens.append(self.end_token if guess is None else int(allowed.argmax()))
                log_probs.append(float(allowed[tokens[-1]] - log_total(allowed)[0]))
                if tokens[-1] != guessed:
                    break
            pending, cache = tokens[-1:], cache.only(slice(len(self.prompt) + len(tokens) - 1))
        return Transcript(tokens, log_probs, audio, cache, languages)

    def score(self, transcript: Transcript, branches: Sequence[Branch]) -> list[list[float]]:
        """Return the log-probability of each token of each branch. Several share one call."""
        room = self.network.text_positions - len(self.prompt)
        batches: list[list[Branch]] = []
        for kept, tokens in branches:
            branch = Branch(kept, tokens[: min(room - kept, _MOST_BRANCH_TOKENS)])
            if (
                not batches
                or sum(len(x.tokens) for x in [*batches[-1], branch]) > _MOST_BRANCH_TOKENS
            ):
                batches.append([])
            batches[-1].append(branch)
        return [scores for batch in batches for scores in self._score_batch(transcript, batch)]

    def _score_batch(self, transcript: Transcript, branches: list[Branch]) -> list[list[float]]:
        text = self.prompt + transcript.tokens
        # Each branch is fed from the last token that it keeps, whose logits score its first.
        forks = [len(self.prompt) + branch.kept - 1 for branch in branches]
        fed = [
            [text[fork], *branch.tokens[:-1]] for fork, branch in zip(forks, branches, strict=True)
        ]
        owner = np.repeat(np.arange(len(fed)), list(map(len, fed)))
        depth = np.concatenate([np.arange(len(each)) for each in fed])
        fork = np.take(forks, owner)
        sees_cached = np.arange(transcript.cache.length) < fork[:, None]
        sees_new = (owner == owner[:, None]) & (depth <= depth[:, None])
        logits, _, _ = self.network.decode(
            transcript.audio,
            transcript.cache,
            [token for each in fed for token in each],
            (fork + depth, np.hstack([sees_cached, sees_new])),
        )
        rows = map(self._vocabulary.text_logits, logits)
        return [
            [
                float(row[token] - log_total(row)[0])
                for token, row in zip(x.tokens, rows, strict=False)
            ]
            for x in branches
        ]
