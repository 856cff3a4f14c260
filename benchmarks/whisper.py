"""whisper-tiny on an4, on its own and held to an4's LM by an SG."""

import re
import sys
import tempfile
from pathlib import Path

import transformers
from common import DATA, clips, errors

from wordpath import graphs
from wordpath.text.verbalize.words import said
from wordpath.text.wer import scored_words

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from whisper_with_a_graph import Whisper


def readings(part):
    """Whisper writes "G M 3 9" as GM39, so letters may be spelled and digits grouped in any way."""
    if not part.isdigit():
        return [*said(part), list(part)]
    heads = [(said(part[:n]), part[n:]) for n in range(1, min(len(part), 4) + 1)]
    return said(part) + [
        a + b for x, rest in heads if rest and len(part) < 6 for a in x for b in readings(rest)
    ]


def fewest_errors(reference, text):
    """The edit distance to whichever reading of `text` is nearest to the reference."""
    expected = scored_words(reference)
    row = list(range(len(expected) + 1))

    def extended(row, words):
        for word in words:
            above, row = row, [row[0] + 1]
            for i, wanted in enumerate(expected):
                row.append(min(above[i] + (word.lower() != wanted), above[i + 1] + 1, row[i] + 1))
        return row

    for part in re.findall(r"\d+(?:st|nd|rd|th)\b|\d{1,5}|[A-Za-z']+", text):
        row = list(map(min, zip(*(extended(row, words) for words in readings(part)), strict=True)))
    return row[-1]


transformers.logging.set_verbosity_error()
whisper, an4 = Whisper(), clips("an4")
with tempfile.TemporaryDirectory() as folder:
    decoder = whisper.decoder(graphs.read_lm(DATA / "an4" / "an4.lm"), folder)
    held = [decoder.decode_attention(whisper.scorer(x.samples), whisper.end)[0].text for x in an4]
print(f"with the SG: {errors(an4, held).errors} errors in {errors(an4, held).words} words")
for title, prompt in {"no prompt": None, "the same prompt": whisper.style}.items():
    options = {"language": "en", "num_beams": 8, "max_new_tokens": 60, "prompt_ids": prompt}
    tokens = [whisper.model.generate(whisper.features(x.samples), **options)[0] for x in an4]
    free = whisper.tokenizer.batch_decode(tokens, skip_special_tokens=True)
    kindest = sum(fewest_errors(clip.text, text) for clip, text in zip(an4, free, strict=True))
    print(f"without, {title}: {errors(an4, free).errors} errors; {kindest} by the kindest reading")
