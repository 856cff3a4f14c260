"""Importing a CMU Sphinx model with phonetically tied mixtures, like those of pocketsphinx."""

import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wordpath.base.arrays import Floats, Ints
from wordpath.base.errors import InputError
from wordpath.base.files import open_input, read_to_end
from wordpath.hmm_system.system import HmmSystem
from wordpath.hmm_system.transitions import HmmState, TransitionModel, transition_model
from wordpath.hmm_system.tree import PDF_CLASS, Tree, TreeBuilder, leaf
from wordpath.models.hmm.features.transforms import Normalizer, sphinx_deltas
from wordpath.models.hmm.mixtures import Gaussians, write_tied_mixtures
from wordpath.models.hmm.writer import Features, Network, store_model
from wordpath.text.files import read_text

_POSITIONS = ("_I", "_B", "_E", "_S")  # Sphinx numbers the positions in this order.
# A triphone's attributes are (position, base, left, right). A base phone's first marks a filler.
_PHONE = np.dtype([("sequence", "<i4"), ("matrix", "<i4"), ("attributes", "u1", 4)])

_DEFAULTS = {"lm_weight": 7.0, "word_cost": 12.0, "beam": 105.0, "max_active": 5000}
_DITHER_C0 = 7.0  # the c0 of dithered digital silence stays below this
_VARIANCE_FLOOR = 1e-4
_NATS_PER_WEIGHT_STEP = 1024 * np.log(1.0001)

# The options of feat.params. _FIXED gives the only value that is supported, and _SETTINGS gives
# the name of the setting here and Sphinx's default.
_FIXED = {"transform": "dct", "feat": "1s_c_d_dd", "agc": "none", "varnorm": "no", "model": "ptm"}
_SETTINGS = {
    "samprate": ("sample_rate", 16000),
    "lowerf": ("low_hz", 133.33334),
    "upperf": ("high_hz", 6855.4976),
    "nfilt": ("bands", 40),
    "ncep": ("cepstra", 13),
    "lifter": ("lifter", 0),
    "alpha": ("emphasis", 0.97),
    "wlen": ("window_seconds", 0.025625),
}
_WITHOUT_EFFECT = ("svspec", "cmninit", "cmn", "dither", "remove_silence", "remove_noise")

_MAX_FILE_BYTES = 2 << 30


class Definition(NamedTuple):
    """The content of a Sphinx model definition (mdef): phones and their senone sequences."""

    names: list[str]  # Only the base phones have names.
    silence: int
    phones: NDArray[Any]  # _PHONE: the base phones, then the triphones
    sequences: Ints  # (sequence, state) -> senone

    def codebooks(self, senones: int) -> Ints:
        """Return the codebook of each senone, which is the index of its base phone."""
        base = self.phones["attributes"][:, 1].astype(np.int32)
        base[: len(self.names)] = np.arange(len(self.names))
        codebook = np.zeros(senones, np.int32)
        codebook[self.sequences[self.phones["sequence"]]] = base[:, None]
        return codebook


def read_definition(data: bytes) -> Definition:
    """Parse a binary mdef file."""
    if not data.startswith(b"BMDF"):
        raise ValueError("its mdef is not binary; `pocketsphinx_mdef_convert -bin` converts it")
    offset = 12 + struct.unpack_from("<I", data, 8)[0]
    bases, phones, states, _, _, _, sequences, _, nodes, silence = struct.unpack_from(
        "<10I", data, offset
    )
    offset += 40
    names = data[offset:].split(b"\0", min(bases, 255))[:-1]
    offset += -(-sum(len(name) + 1 for name in names) // 4) * 4 + 8 * nodes
    table = np.frombuffer(data, _PHONE, phones, offset)
    senones = np.frombuffer(data, "<u2", sequences * states, offset + table.nbytes + 4)
    return Definition(
        [name.decode() for name in names], silence, table, senones.reshape(-1, states)
    )


def as_kaldi(
    definition: Definition, counts: Floats
) -> tuple[tuple[str, ...], Tree, TransitionModel]:
    """Convert a definition to word-position-dependent phones, a tree and a transition model.

    The tree has a context width of 3. Each phone gets its own topology from `counts`, which are
    Sphinx's unnormalized transition matrices.
    """
    names, table = definition.names, definition.phones
    is_filler = table["attributes"][: len(names), 0] > 0
    phones = [
        (base, position)
        for base in range(len(names))
        for position in range(1 if is_filler[base] else len(_POSITIONS))
    ]
    # As context, a filler or the edge of the utterance counts as silence.
    context = [definition.silence, *(definition.silence if is_filler[x] else x for x, _ in phones)]
    sequence = _sequences(definition)
    builder = TreeBuilder(3, 1)
    hmms = [builder.table(PDF_CLASS, list(map(leaf, row))) for row in definition.sequences.tolist()]
    by_centre, topology, tuples = [-1], {}, []
    for number, (base, position) in enumerate(phones, start=1):
        own = sequence[position, base]
        by_left = [builder.table(2, [hmms[x] for x in row]) for row in own[:, context].tolist()]
        by_centre.append(builder.table(0, [by_left[left] for left in context]))
        topology[number] = _topology(counts[table["matrix"][base]])
        for state, pdfs in enumerate(definition.sequences[np.unique(own)].T):
            tuples += [(number, state, pdf, pdf) for pdf in np.unique(pdfs).tolist()]
    symbols = (names[x] + ("" if is_filler[x] else _POSITIONS[position]) for x, position in phones)
    tree = builder.tree(builder.table(1, by_centre))
    return ("<eps>", *symbols), tree, transition_model(topology, tuples)


def _sequences(definition: Definition) -> Ints:
    """Return the senone sequence of every triphone, indexed by (position, base, left, right).

    An unseen triphone backs off to the same triphone at another word position, then to one with
    silence as its context across the word boundary, and finally to the base phone.
    """
    size, silence = len(definition.names), definition.silence
    seen, triphones = np.full((len(_POSITIONS), size, size, size), -1), definition.phones[size:]
    seen[tuple(triphones["attributes"].T)] = triphones["sequence"]
    anywhere = seen.copy()
    for other in seen:
        anywhere = np.where(anywhere < 0, other, anywhere)
    at_edges = anywhere.copy()
    for position, name in enumerate(_POSITIONS):
        if name in ("_B", "_S"):
            at_edges[position] = at_edges[position][:, [silence]]
        if name in ("_E", "_S"):
            at_edges[position] = at_edges[position][:, :, [silence]]
    alone = definition.phones["sequence"][:size, None, None]
    return np.where(anywhere >= 0, anywhere, np.where(at_edges >= 0, at_edges, alone))


def _topology(counts: Floats) -> list[HmmState]:
    rows = (counts / counts.sum(axis=1, keepdims=True)).tolist()
    states = [
        HmmState(state, state, [(to, p) for to, p in enumerate(row) if p > 0])
        for state, row in enumerate(rows)
    ]
    return [*states, HmmState(-1, -1, [])]


def import_sphinx(
    folder: Path, destination: Path, lexicon: Path | None = None, remove_noise: bool = False
) -> None:
    """Convert the Sphinx model in `folder` into a stored model in `destination`.

    Without a `lexicon`, the folder's first .dict or .dic file is used, if it has one.
    `remove_noise` turns that step on even if feat.params does not.
    """
    if not (folder / "sendump").is_file():
        raise InputError(
            f"{folder} has no sendump. Only Sphinx models with phonetically tied mixtures are "
            "read, not continuous ones."
        )
    try:
        features = _features(folder / "feat.params", remove_noise)
        definition = read_definition(_content(folder / "mdef"))
        means, variances = (_parameters(folder / name) for name in ("means", "variances"))
        weights = _weights(_content(folder / "sendump"), means.shape[1])
        phones, tree, model = as_kaldi(definition, _parameters(folder / "transition_matrices"))
        codebook_of = definition.codebooks(weights.shape[2])
        size = len(features.transform.matrix)
        if means.shape != (len(definition.names), 3, weights.shape[1], size // 3):
            raise ValueError("it does not have three streams, and a codebook for each phone")
        precision = 1 / np.maximum(variances, _VARIANCE_FLOOR)
        codebooks = Gaussians(means * precision, precision)
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError, struct.error) as error:
        raise InputError(
            f"{folder} cannot be read as a Sphinx model: {error}. Check that it is whole."
        ) from None
    lexicon = lexicon or next(
        (x for x in sorted(folder.glob("[!.]*")) if x.suffix in (".dict", ".dic")), None
    )
    silence = definition.names[definition.silence]
    system = HmmSystem(phones, tree, model, silence, 0.2, 0.1, _DEFAULTS, lexicon)
    network = Network(lambda path: write_tied_mixtures(codebooks, weights, codebook_of, path), size)
    store_model(destination, system, features, network)


def _content(path: Path) -> bytes:
    with open_input(path) as file:
        return read_to_end(file, path, _MAX_FILE_BYTES)


def _features(path: Path, remove_noise: bool) -> Features:
    words = read_text(path).split()
    given = {name.lstrip("-"): value for name, value in zip(words[::2], words[1::2], strict=True)}
    for name, value in ({"transform": "legacy"} | given).items():
        if name not in (*_SETTINGS, *_WITHOUT_EFFECT) and _FIXED.get(name) != value:
            raise InputError(f"{path}: -{name} {value} is not supported. Use a model like en-us.")
    cepstra: dict[str, Any] = {
        setting: type(default)(float(given.get(name, default)))
        for name, (setting, default) in _SETTINGS.items()
    }
    cepstra |= {"type": "sphinx", "frame_seconds": 0.01, "dither": 1.0}
    cepstra["remove_noise"] = remove_noise or given.get("remove_noise") in ("yes", "true")
    normalizer = Normalizer(given.get("cmn") != "none", variances=False, least_c0=_DITHER_C0)
    return Features(cepstra, normalizer, sphinx_deltas(cepstra["cepstra"]))


def _parameters(path: Path) -> Floats:
    """Read one of Sphinx's binary parameter files.

    Means and variances have the shape (codebook, stream, density, size), and transition matrices
    have the shape (matrix, from, to).
    """
    data = _content(path)
    words = np.frombuffer(data[data.index(b"endhdr\n") + len(b"endhdr\n") :], "<i4")
    if words[0] != 0x11223344:
        raise ValueError(f"{path.name} is not little-endian")
    shape, first = words[1:4].tolist(), 5
    if path.name != "transition_matrices":  # each stream's size follows
        shape, first = [*shape, int(words[4])], first + shape[1]
    values = words[first : first + words[first - 1]].view("<f4").astype(np.float64).reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError(f"{path.name} holds NaN")
    return values


def _weights(data: bytes, streams: int) -> Floats:
    """Decode a sendump file into mixture weights of the shape (stream, density, senone)."""
    offset = 0
    while length := struct.unpack_from("<I", data, offset)[0]:
        offset += 4 + length
    densities, senones = struct.unpack_from("<ii", data, offset + 4)
    steps = np.frombuffer(data, np.uint8, offset=offset + 12).reshape(streams, densities, senones)
    return np.asarray(np.exp(-_NATS_PER_WEIGHT_STEP * steps))
