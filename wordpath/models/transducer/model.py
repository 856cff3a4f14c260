"""A stored transducer."""

from pathlib import Path

import numpy as np

from wordpath.base.arrays import SAMPLE_RATE, Floats
from wordpath.models.interfaces import Model
from wordpath.models.runtime import ForeignNetwork, Runtime
from wordpath.models.sources.files import Header
from wordpath.models.transducer.encoders import ENCODERS
from wordpath.models.transducer.joiners import JOINERS
from wordpath.text.tokens.table import TokenTable


class TransducerModel(Model):
    """An encoder of audio, and a joiner that scores its frames given the tokens so far."""

    def __init__(self, folder: Path, header: Header, runtime: Runtime) -> None:
        self.token_table = TokenTable.from_symbols(header["tokens"], header["blank"])
        self.hop, joiner = header["hop"], JOINERS[header["joiner"]]
        network = ForeignNetwork(runtime.open(folder / "encoder.onnx"))
        self.encoder = ENCODERS[header["encoder"]](network, header)
        # These run on a few rows at a time, which is too small a job for threads or for a GPU.
        self.joiner = joiner([Runtime().open(folder / f"{x}.onnx") for x in joiner.files], header)

    def exercise(self, samples: Floats) -> None:
        self.encoder.encode(samples)

    def check(self) -> None:
        frame = self.encoder.encode(np.zeros(SAMPLE_RATE // 2, np.float32))[0]
        columns = self.joiner.join(frame, [self.joiner.start()] * 2).shape[1]
        if columns != len(self.tokens) + len(self.joiner.durations):
            raise ValueError(f"its joiner gives {columns} scores")
