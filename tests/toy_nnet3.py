"""Small nnet3 networks with the layers of Kaldi's recipes. Kaldi's own programs make the files."""

import re

import numpy as np
from toy_hmm import ToyHmm

MFCC = "--use-energy=false\n--dither=0\n--num-ceps=12\n"
HEAD, IVECTOR_NODE = "input-node name=input dim=12\n", "input-node name=ivector dim=4\n"
IVECTOR = "ReplaceIndex(ivector, t, 0)"


def layer(name, kind, source, settings):
    return (
        f"component name={name} type={kind}Component {settings}\n"
        f"component-node name={name} component={name} input={source}\n"
    )


def affine(name, source, inputs, outputs, kind="NaturalGradientAffine"):
    sizes = f"input-dim={inputs} output-dim={outputs} param-stddev={0.5 / inputs**0.5}"
    return layer(name, kind, source, sizes)


def columns(name, source, first, size):
    return f"dim-range-node name={name} input-node={source} dim-offset={first} dim={size}\n"


def tdnnf(name, source, stride):
    def tdnn(inputs, outputs, offsets):
        return f"input-dim={inputs} output-dim={outputs} time-offsets={offsets if stride else 0}"

    return (
        layer(f"{name}.linear", "Tdnn", source, tdnn(16, 6, f"{-stride},0") + " use-bias=false")
        + layer(f"{name}.affine", "Tdnn", f"{name}.linear", tdnn(6, 16, f"0,{stride}"))
        + layer(f"{name}.relu", "RectifiedLinear", f"{name}.affine", "dim=16")
        + layer(f"{name}.norm", "BatchNorm", f"{name}.relu", "dim=16 target-rms=0.5")
        + layer(f"{name}.drop", "GeneralDropout", f"{name}.norm", "dim=16 continuous=true")
        + layer(name, "NoOp", f"Sum(Scale(0.66, {source}), {name}.drop)", "dim=16")
    )


def convolution(name, source, sizes, more=""):
    settings = "num-filters-in={} num-filters-out={} height-in={} height-out={}".format(*sizes)
    offsets = "height-offsets=-1,0,1 time-offsets=-1,0,1"
    return layer(name, "TimeHeightConvolution", source, f"{settings} {offsets} {more}")


FIRST = affine("first", f"Append(Offset(input, -1), input, Offset(input, 2), {IVECTOR})", 40, 16)

# Each ends with a node `last` of 16 values.
NETWORKS = {
    "tdnn": FIRST
    + layer("a", "RectifiedLinear", "first", "dim=16")
    + layer("b", "Normalize", "a", "input-dim=16 block-dim=8 target-rms=0.5 add-log-stddev=true")
    + affine(
        "c", "Append(Offset(b, -7), Offset(b, 2), ReplaceIndex(ivector, t, 0))", 40, 32, "Affine"
    )
    + layer("d", "Pnorm", "c", "input-dim=32 output-dim=16")
    + layer("e", "Dropout", "d", "dim=16 dropout-proportion=0.2")
    + layer("last", "LogSoftmax", "Sum(e, Const(0.5, 16))", "dim=16"),
    "tdnn-f": FIRST
    + tdnnf("a", "first", 1)
    + tdnnf("b", "a", 0)
    + tdnnf("c", "b", 3)
    + layer("last", "Linear", "c", "input-dim=16 output-dim=16")
    + layer("unused", "GruNonlinearity", "Append(c, c)", "cell-dim=8"),
    "fast lstm": FIRST
    + affine("gates", "Append(first, IfDefined(Offset(r, -3)))", 20, 32)
    + layer("mask", "DropoutMask", "mask", "output-dim=3 dropout-proportion=0.1")
    + layer(
        "cell",
        "LstmNonlinearity",
        "Append(gates, IfDefined(Offset(c, -3)), mask)",
        "cell-dim=8 use-dropout=true",
    )
    + columns("state", "cell", 0, 8)
    + columns("emitted", "cell", 8, 8)
    + affine("projected", "emitted", 8, 8)
    + columns("fed", "projected", 0, 4)
    + layer("kept", "BackpropTruncation", "Append(state, fed)", "dim=12 scale=0.85")
    + columns("c", "kept", 0, 8)
    + columns("r", "kept", 8, 4)
    + layer("last", "NoOp", "Append(Offset(projected, -3), Offset(projected, 5))", "dim=16"),
    "plain lstm": FIRST
    + affine("in", "Append(first, Failover(Offset(c, -1), first))", 32, 16)
    + layer("peep", "NaturalGradientPerElementScale", "Offset(c, -2)", "dim=16 param-stddev=0.5")
    + layer("gate", "Sigmoid", "Sum(in, IfDefined(peep))", "dim=16")
    + layer("new", "Tanh", "in", "dim=16")
    + layer("product", "ElementwiseProduct", "Append(gate, new)", "input-dim=32 output-dim=16")
    + layer("c", "ClipGradient", "product", "dim=16")
    + layer("last", "PerElementOffset", "Offset(c, 15)", "dim=16 block-dim=4 param-stddev=1"),
    "cnn": layer("masked", "SpecAugmentTimeMask", "input", "dim=12")
    + layer("spread", "Linear", IVECTOR, "input-dim=4 output-dim=12")
    + layer(
        "maps",
        "Permute",
        "Append(masked, spread)",
        "column-map=" + ",".join(f"{x},{x + 12}" for x in range(12)),
    )
    + convolution("a", "maps", (2, 3, 12, 12))
    + layer("b", "BatchNorm", "a", "dim=36 block-dim=3")
    + convolution("c", "b", (3, 2, 12, 6), "height-subsample-out=2")
    + layer("d", "ScaleAndOffset", "c", "dim=12")
    + affine("last", "d", 12, 16),
}


def vector(values):
    return f"[ {' '.join(f'{x:.6g}' for x in values)} ]"


def matrix(rows):
    return "[\n" + "\n".join(vector(row)[2:-2] for row in rows) + " ]\n"


def write_model(kaldi, folder, network, binary=True, priors=False):
    """Write a folder of Kaldi's with a random network, and no i-vector extractor yet."""
    rng, toy = np.random.default_rng(0), ToyHmm(2, 1, chain=True)
    toy.write(folder, with_gmms=False)
    output = affine("scores", "last", 16, toy.num_pdfs) + "output-node name=output input=scores\n"
    (folder / "config").write_text(HEAD + IVECTOR_NODE * ("ivector" in network) + network + output)
    (folder / "mfcc.conf").write_text(MFCC)

    def with_statistics(match):  # nnet3-init leaves a batch norm without any
        means, variances = rng.uniform([[-1], [1]], 3, (2, len(match[1].split())))
        return f"<Count> 10 <StatsMean> {vector(means)} <StatsVar> {vector(variances)}"

    text = kaldi("nnet3-init --binary=false config -", folder)
    empty = r"<Count> 0 <StatsMean> +\[([^]]*)\]\s*<StatsVar> +\[[^]]*\]"
    (folder / "raw").write_text(re.sub(empty, with_statistics, text))
    (folder / "priors").write_text(vector(rng.uniform(1, 9, toy.num_pdfs)))
    kaldi(
        "nnet3-am-init final.mdl raw mdl; "
        + "nnet3-am-adjust-priors mdl priors mdl; " * priors
        + f"nnet3-am-copy --binary={str(binary).lower()} mdl final.mdl",
        folder,
    )
    return folder


def write_extractor(kaldi, folder, binary=True):
    """Train an extractor for a moment on the features in `mfcc.ark`, and put it in `ivector`."""
    (own := folder / "ivector").mkdir()
    (own / "splice.conf").write_text("--left-context=2\n--right-context=1\n")
    (own / "online_cmvn.conf").write_text(
        "--cmn-window=150\n--global-frames=50\n--speaker-frames=50\n"
    )
    (own / "final.mat").write_text(matrix(np.random.default_rng(0).normal(0, 0.02, (6, 49))))
    form = f"--binary={str(binary).lower()}"
    kaldi(
        f"""compute-cmvn-stats ark:../mfcc.ark - | copy-matrix {form} - global_cmvn.stats
        splice-feats --config=splice.conf ark:../mfcc.ark ark:- |
            transform-feats final.mat ark:- ark:f
        gmm-global-init-from-feats {form} --num-gauss=8 --num-iters=4 ark:f final.dubm
        gmm-global-to-fgmm final.dubm ubm
        ivector-extractor-init {form} --ivector-dim=4 --use-weights=false ubm final.ie""",
        own,
    )
