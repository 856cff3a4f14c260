"""The `lm` commands."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wordpath.base.atomic import check_output
from wordpath.base.progress import task
from wordpath.cli import console

if TYPE_CHECKING:
    from wordpath.graphs.lm.ngram import NgramModel

lm = typer.Typer(help="Train, prune, mix and score n-gram language models.", no_args_is_help=True)

_Model = Annotated[
    str,
    typer.Argument(
        help="Read the language model from this ARPA or Sphinx binary file. `default` is "
        "CMU's English trigram.",
        metavar="LM",
    ),
]
_Text = Annotated[
    Path,
    typer.Argument(
        help="Read this text file, which has a sentence on each line and may be compressed."
    ),
]
_Output = Annotated[
    Path,
    typer.Option(
        "--output",
        "-o",
        help="Write the model to this ARPA file. It is compressed if the name ends in .gz.",
        metavar="ARPA",
    ),
]
_Normalize = Annotated[
    bool,
    typer.Option(
        "--normalize",
        help="Convert the text to its spoken form first: lower case, without punctuation, and "
        "with numbers spelled out.",
    ),
]


@lm.command()
def train(
    text: _Text,
    output: _Output,
    order: Annotated[
        int, typer.Option(help="Count n-grams of up to this many words.", metavar="N")
    ] = 3,
    normalize: _Normalize = False,
) -> None:
    """Estimate an interpolated modified Kneser-Ney model from plain text."""
    from wordpath.graphs import train_lm

    check_output(output, text)
    with task(f"Counting {text}"):
        model = train_lm(text, order, normalize=normalize)
    _write(model, output)


@lm.command()
def prune(
    model: _Model,
    output: _Output,
    threshold: Annotated[
        float,
        typer.Option(
            help="Drop each n-gram whose removal raises perplexity by less than this fraction. "
            "Try 1e-7. With 0, the model is only converted to ARPA."
        ),
    ],
) -> None:
    """Shrink a language model by relative-entropy pruning, or convert it to ARPA."""
    from wordpath.graphs import prune_lm, read_lm

    check_output(output, model)
    with task(f"Pruning {model}"):
        pruned = prune_lm(read_lm(model), threshold)
    _write(pruned, output)


@lm.command()
def mix(
    models: Annotated[
        list[str],
        typer.Argument(
            help="Mix the language models in these ARPA or Sphinx binary files. `default` is "
            "CMU's English trigram.",
            metavar="LM...",
        ),
    ],
    output: _Output,
    weight: Annotated[
        list[float] | None,
        typer.Option(
            help="Set a model's interpolation weight. Give the option once for each model, in "
            "order. The weights are scaled to sum to 1, and are equal by default."
        ),
    ] = None,
) -> None:
    """Interpolate several language models into one."""
    from wordpath.graphs import mix_lms, read_lm

    check_output(output, *models)
    with task("Mixing"):
        mixed = mix_lms([read_lm(model) for model in models], weight)
    _write(mixed, output)


@lm.command()
def score(
    model: _Model,
    text: _Text,
    normalize: _Normalize = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the measurements as one JSON object.")
    ] = False,
) -> None:
    """Measure a language model's perplexity and unknown-word rate on a text."""
    from wordpath.base.files import open_input
    from wordpath.graphs import read_lm, score_lm

    open_input(text).close()  # a mistyped name should not wait for the model
    with task("Scoring"):
        found = score_lm(read_lm(model), text, normalize=normalize)
    if as_json:
        console.output(json.dumps(dataclasses.asdict(found)) + "\n")
    else:
        console.output(
            f"Perplexity {found.perplexity:.2f} (without unknown words; {found.sentences} "
            f"sentences, log10 probability {found.log10_prob:.2f})\n"
            f"Unknown words {found.unknown_words / found.words:.2%} "
            f"({found.unknown_words} of {found.words})\n"
        )
    if found.unknown_words > found.words / 2:
        console.warn("Most words are unknown. Check the text's letter case, or try --normalize.")


def _write(model: "NgramModel", output: Path) -> None:
    from wordpath.graphs import write_arpa

    with task(f"Writing {output}"):
        write_arpa(model, output)
    counts = (f"{count:,} {order}-grams" for order, count in enumerate(model.counts, start=1))
    console.wrote(output, *counts)
