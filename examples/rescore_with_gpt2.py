"""Choose among the best sentences with a neural LM. It needs `pip install torch transformers`.

python examples/rescore_with_gpt2.py recording.wav...
"""

import re
import sys

import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

import wordpath


class SentenceScorer:
    """Called with sentences, it returns the natural-log probability of each."""

    def __init__(self, name="distilbert/distilgpt2"):
        self.tokenizer = AutoTokenizer.from_pretrained(name)
        self.tokenizer.pad_token = self.tokenizer.eos_token
        self.model = AutoModelForCausalLM.from_pretrained(name).eval()

    @torch.inference_mode()
    def __call__(self, sentences):
        # It was trained on written text, with capitals and a full stop.
        written = [re.sub(r"\bi\b", "I", x[:1].upper() + x[1:]) + "." for x in sentences]
        batch = self.tokenizer(
            [self.tokenizer.bos_token + x for x in written], padding=True, return_tensors="pt"
        )
        logits = self.model(**batch).logits[:, :-1]
        own = logits.gather(2, batch.input_ids[:, 1:, None])[..., 0] - logits.logsumexp(2)
        return (own * batch.attention_mask[:, 1:]).sum(1).tolist()


if __name__ == "__main__":
    recognizer = wordpath.Recognizer(rescore=SentenceScorer())
    for path in sys.argv[1:]:
        print(recognizer.transcribe(path).text)
