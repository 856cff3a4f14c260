"""Rerank the best sentences with a neural LM. This needs `pip install torch transformers`.

python examples/rescore_with_gpt2.py recording.wav...
"""

import re
import sys

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

import wordpath


class SentenceScorer:
    """A callable that takes sentences, and returns the natural-log probability of each."""

    def __init__(self, name="distilbert/distilgpt2"):
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self.model = AutoModelForCausalLM.from_pretrained(name).eval()

    @torch.inference_mode()
    def __call__(self, sentences):
        # GPT-2 was trained on written text, with capitals and a full stop.
        written = [re.sub(r"\bi\b", "I", x[:1].upper() + x[1:]) + "." for x in sentences]
        # The sentences are much alike, so they are scored in one pass, as a prefix tree.
        nodes, paths = {(self.tokenizer.bos_token_id,): 0}, []
        for tokens in self.tokenizer([self.tokenizer.bos_token + x for x in written]).input_ids:
            prefixes = (tuple(tokens[: end + 1]) for end in range(len(tokens)))
            paths.append(torch.tensor([nodes.setdefault(x, len(nodes)) for x in prefixes]))
        mask = torch.full((len(nodes), len(nodes)), -torch.inf)
        for path in paths:
            mask[path[:, None], path] = torch.full((len(path),) * 2, -torch.inf).triu(1)
        tokens, positions = torch.tensor([(x[-1], len(x) - 1) for x in nodes]).T
        output = self.model(
            tokens[None], attention_mask=mask[None, None], position_ids=positions[None]
        )
        log_probs = output.logits[0].log_softmax(1)
        return [log_probs[path[:-1], tokens[path[1:]]].sum().item() for path in paths]


if __name__ == "__main__":
    recognizer = wordpath.Recognizer(rescore=SentenceScorer())
    for path in sys.argv[1:]:
        print(recognizer.transcribe(path).text)
