"""Restrict Whisper to the words of a language model. This needs `pip install torch transformers`.

python examples/whisper_with_a_graph.py words.arpa recording.wav...
"""

import inspect
import sys
import tempfile

import av
import numpy as np
import torch
from transformers import WhisperForConditionalGeneration, WhisperProcessor

import wordpath
from wordpath import graphs

TASK = ["<|startoftranscript|>", "<|en|>", "<|transcribe|>", "<|notimestamps|>"]
# Whisper imitates the style of its prompt. This one spells numbers out: the lexicon has no digits.
STYLE = "A, B, C, four, oh, seven, twenty six."


class Whisper:
    """A Whisper model, with the graph and the callback that `decode_attention` needs."""

    def __init__(self, name="openai/whisper-tiny"):
        self.processor = WhisperProcessor.from_pretrained(name)
        self.model = WhisperForConditionalGeneration.from_pretrained(name).eval()
        self.tokenizer = self.processor.tokenizer
        self.end = self.tokenizer.eos_token_id
        self.style = self.tokenizer.get_prompt_ids(STYLE, return_tensors="pt")
        self.prompt = self.style.tolist() + self.tokenizer.convert_tokens_to_ids(TASK)

    def spellings(self, word):
        """Return the ways in which Whisper may write a word, each as a list of word pieces."""
        forms = {word.lower(), word.capitalize(), word.upper()}
        texts = [f" {form}" for form in forms]
        texts += [x + form for form in forms if len(form) == 1 for x in ("", "-")]
        return [
            self.tokenizer.tokenize(x) + end for x in sorted(texts) for end in ([], [","], ["."])
        ]

    def decoder(self, lm, folder):
        """Build an SG graph of the LM's words in Whisper's pieces, and return a decoder for it."""
        tokens = self.tokenizer.convert_ids_to_tokens(range(self.end))
        lexicon = graphs.make_lexicon(
            tokens, {word: self.spellings(word) for word in lm.vocabulary}
        )
        graphs.save(graphs.build_sg(lexicon, lm), lexicon, folder)
        return wordpath.Decoder(folder)

    def features(self, samples):
        return self.processor(samples, sampling_rate=16000, return_tensors="pt").input_features

    @torch.inference_mode()
    def scorer(self, samples):
        """Return the `next_log_probs` callback of `decode_attention`, for up to 30 s of audio."""
        encoded = self.model.get_encoder()(self.features(samples)).last_hidden_state
        rows, cache = {}, None  # the row of each prefix of the last call, and the attention cache
        takes = inspect.signature(self.model.forward).parameters
        cache_name = "cache" if "cache" in takes else "past_key_values"  # transformers renamed it

        @torch.inference_mode()
        def next_log_probs(prefixes):
            nonlocal rows, cache
            if prefixes[0]:  # each is one token longer than some prefix of the call before
                cache.reorder_cache(torch.tensor([rows[prefix[:-1]] for prefix in prefixes]))
            output = self.model(
                encoder_outputs=(encoded.expand(len(prefixes), -1, -1),),
                decoder_input_ids=torch.tensor([prefix[-1:] or self.prompt for prefix in prefixes]),
                **{cache_name: cache if prefixes[0] else None},
            )
            rows, cache = (
                {x: row for row, x in enumerate(prefixes)},
                output[cache_name if cache_name in output else "past_key_values"],
            )
            return output.logits[:, -1].log_softmax(-1).numpy()

        return next_log_probs


def read_audio(path):
    resampler = av.AudioResampler("flt", "mono", 16000)
    with av.open(path) as file:
        frames = [x for frame in [*file.decode(audio=0), None] for x in resampler.resample(frame)]
    return np.concatenate([frame.to_ndarray()[0] for frame in frames])


if __name__ == "__main__":
    whisper = Whisper()
    with tempfile.TemporaryDirectory() as folder:
        decoder = whisper.decoder(graphs.read_lm(sys.argv[1]), folder)
        for path in sys.argv[2:]:
            found = decoder.decode_attention(whisper.scorer(read_audio(path)), whisper.end)
            print(found[0].text if found else "")
