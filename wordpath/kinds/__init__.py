"""The kinds of model. Each is listed here once, under the name that its models' facts give."""

from wordpath.kinds.attention import Attention
from wordpath.kinds.frames import Ctc, Hmm
from wordpath.kinds.kind import Kind
from wordpath.kinds.transducer import Transducer

KINDS: dict[str, Kind] = {
    "ctc": Ctc(),
    "hmm": Hmm(),
    "attention": Attention(),
    "transducer": Transducer(),
}
